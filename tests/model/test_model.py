import copy
import pickle
from decimal import Decimal, getcontext

import numpy as np
import pytest
from projection_support import some_limits, some_requests
from support import COUNTEREXAMPLE, DATA, assert_admissible

from fluidswitch_env import Instance, basic_schedules, best_rates, cost_weights, decompose, project


def test_basic_schedules_are_all_partial_matchings_in_a_fixed_order():
    assert [len(basic_schedules(n)) for n in range(1, 6)] == [2, 7, 34, 209, 1546]
    flat = ["".join(f"{x:.0f}" for x in schedule.flat) for schedule in basic_schedules(2)]
    assert flat == ["0000", "0010", "0001", "1000", "1001", "0100", "0110"]


@pytest.mark.parametrize("n", [1, 2, 3, 6, 12])
def test_decompose_rebuilds_its_input(n):
    random = np.random.default_rng(n)
    for request in [np.zeros((n, n)), np.eye(n), *some_requests(random, n)]:
        rates = project(request, some_limits(random, n))
        parts = decompose(rates)
        assert sum(share for share, _ in parts) == pytest.approx(1, abs=1e-12)
        assert sum(share * matching for share, matching in parts) == pytest.approx(rates, abs=1e-10)
        for share, matching in parts:
            assert share > 0 and set(matching.flat) <= {0, 1}
            assert_admissible(matching, 1)


@pytest.mark.parametrize("rate", [1e-14, 1e-7, 2.4e-3, 2.6e-3, 0.5, 900.0])
def test_cost_weights_match_sixty_digit_arithmetic(rate):
    getcontext().prec = 60
    z = 2 * Decimal(rate)
    total, end = (1 - (-z).exp()) / z, (1 - (-z).exp() * (1 + z)) / z**2
    assert cost_weights(rate, 2.0) == pytest.approx(
        [2 * float(total - end), 2 * float(end)], rel=1e-12
    )


def test_an_instance_cannot_be_changed_even_as_a_copy():
    for instance in (
        COUNTEREXAMPLE,
        copy.deepcopy(COUNTEREXAMPLE),
        pickle.loads(pickle.dumps(COUNTEREXAMPLE)),
    ):
        assert instance == COUNTEREXAMPLE
        with pytest.raises(ValueError, match="read-only"):
            instance.costs[0, 0] = 2
        with pytest.raises(AttributeError):
            instance.discount_rate = 1


def test_instance_format_1_opens_and_round_trips(tmp_path):
    instance = Instance.load(DATA / "format1" / "instance.json")
    assert instance == Instance(
        [[0.1, 0.2], [1 / 3, 0]], [[1, 2], [3, 4]], [[5, 6], [7, 8.5]], 0.25
    )
    instance.save(tmp_path / "again.json")
    assert Instance.load(tmp_path / "again.json") == instance


ONES = np.ones((2, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Instance([[0.1, 0.5], [0.1, 0.57]], ONES, ONES), "output 2 has load 1.07"),
        (lambda: Instance(np.full((10, 10), 0.1), np.ones((10, 10)), np.ones((10, 10))), "load 1;"),
        (lambda: Instance(ONES / 4, -ONES, ONES), r"costs: entry \[0, 0\] is -1"),
        (lambda: Instance(ONES / 4, ONES, ONES * np.nan), "initial_queues.*finite"),
        (lambda: Instance(ONES / 4, np.ones((3, 3)), ONES), "costs: has 3 ports"),
        (lambda: Instance(ONES / 4, [[1, 2], [3]], ONES), "costs: the rows differ"),
        (lambda: Instance(ONES / 4, ONES * 1e20, ONES), "costs: the largest entry"),
        (lambda: Instance(ONES / 4, ONES, ONES, -1), "discount_rate"),
        (lambda: project(ONES * np.inf, ONES), "requested.*finite"),
        (lambda: project(ONES, -ONES), "limits.*at least 0"),
        (lambda: project(ONES, np.ones((3, 3))), "limits: expected shape"),
        (lambda: project(ONES * 1j, ONES), "real numbers"),
        (lambda: best_rates(-ONES, ONES), "weights"),
        (lambda: decompose(ONES), "input 1 has load 2"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
