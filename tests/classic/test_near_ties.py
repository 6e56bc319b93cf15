"""Algorithm 4 on costs and rates that are spread beyond its solver's tolerances."""

import itertools

import numpy as np
import pytest
from support import COUNTEREXAMPLE, assert_admissible

import policies
from fluidswitch_env import Instance, port_loads
from policies.classic import thresholds
from policies.classic.algorithm4 import algorithm4
from policies.classic.epochs import epochs


def spread(seed):
    random = np.random.default_rng(seed)
    n = random.choice([2, 3, 4, 4, 6])
    rates = 10 ** random.uniform(-14, 0, (n, n))
    rates *= random.choice([0.5, 0.99]) / port_loads(rates).max()
    costs = 10.0 ** random.integers(-6, 7, (n, n)) * (random.random((n, n)) < 0.8)
    return Instance(rates, costs, 10 * random.integers(0, 4, (n, n)))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_no_set_of_empty_queues_recurs(seed):
    instance, seen = spread(seed), set()
    arrivals, costs = instance.arrival_rates, instance.costs

    def decide(empty):
        assert empty.tobytes() not in seen
        seen.add(empty.tobytes())
        return algorithm4(arrivals, costs, empty)

    steps = epochs(decide, arrivals, instance.initial_queues)
    finite = list(itertools.takewhile(lambda epoch: epoch[0] < np.inf, steps))
    fast = policies.solve("algorithm4-fast", instance)
    assert sum(length for length, _, _ in finite) == pytest.approx(fast.times[-1], rel=1e-9)
    for _, rates, _ in finite:
        assert_admissible(rates, np.inf)


def test_a_wrong_answer_of_the_programs_is_not_covered_up(monkeypatch):
    monkeypatch.setattr(thresholds, "algorithm1", lambda programs: 1)
    with pytest.raises(RuntimeError, match="disagree"):
        policies.solve("algorithm4", COUNTEREXAMPLE)
