import numpy as np
import pytest
from support import drawn

from fluidswitch_env import State
from policies.learned import forecast
from policies.learned.features import FEATURES


def state_of(instance):
    return State(instance.initial_queues, instance.arrival_rates, instance.costs, 1.0)


def greedy_rates(queues, arrivals, keys, length):
    rates = np.zeros_like(queues)
    for i, j in sorted(np.ndindex(queues.shape), key=lambda queue: -keys[queue]):
        room = 1 - max(rates[i].sum(), rates[:, j].sum())
        rates[i, j] = min(arrivals[i, j] + queues[i, j] / length, room)
    return rates


def greedy_cost(state, lengths, weights, extra):
    """The first forecast's cost, with `extra` added to the queues at the end of its first step."""
    queues, cost = state.queues, 0.0
    for length, weight in zip(lengths, weights, strict=True):
        rates = greedy_rates(queues, state.arrival_rates, state.costs, length)
        after = queues + length * (state.arrival_rates - rates) + extra
        cost += weight * (state.costs * (queues + after)).sum() / 2
        queues, extra = after, 0
    return cost


@pytest.mark.parametrize("n", [2, 3, 5])
def test_the_first_forecast_is_greedy_and_its_costate_is_the_gradient_of_its_cost(n):
    state = state_of(drawn(n, n=n))
    steps = forecast._steps(n, state.queues.ravel(), state.arrival_rates.ravel(), 0.001, 10.0)
    first, second = np.split(forecast.forecast_features(state, 0.001, 10)[..., FEATURES:], 3, -1)[
        :2
    ]
    extras = 1e-5 * np.eye(n * n).reshape(-1, n, n)
    rises = np.array([greedy_cost(state, *steps, extra) for extra in extras])
    rises -= greedy_cost(state, *steps, 0)
    assert first[..., forecast.COSTATE].ravel() == pytest.approx(rises / abs(rises).max(), abs=1e-4)
    for own, keys in ((first, state.costs), (second, first[..., forecast.COSTATE])):
        rates = greedy_rates(state.queues, state.arrival_rates, keys, steps[0][0])
        assert own[..., forecast.FIRST_RATE] == pytest.approx(rates)


def test_port_numbers_the_unit_of_cost_and_the_batch_do_not_matter():
    state, shuffle = state_of(drawn(0, n=5)), np.ix_([3, 0, 4, 1, 2], [1, 2, 0, 4, 3])
    queues, arrivals, costs = (
        np.array([matrix, unit * matrix[shuffle]])
        for matrix, unit in ((state.queues, 1), (state.arrival_rates, 1), (state.costs, 2**20))
    )
    same, other = forecast.forecast_features(State(queues, arrivals, costs, 1.0), 0.001, 10)
    np.testing.assert_array_equal(same, forecast.forecast_features(state, 0.001, 10))
    assert other == pytest.approx(same[shuffle], abs=1e-9)


@pytest.mark.parametrize("queue", [0, 1e-12, 1e15])
@pytest.mark.parametrize("discount_rate", [0, 1e6])
@pytest.mark.parametrize(("arrival_rate", "cost"), [(0, 0), (0.5, 1)])
def test_extreme_states_have_bounded_features(queue, discount_rate, arrival_rate, cost):
    state = State(*(np.full((2, 2), float(value)) for value in (queue, arrival_rate, cost)), 1.0)
    assert (abs(forecast.forecast_features(state, discount_rate, 10)) <= 1 + 1e-9).all()
