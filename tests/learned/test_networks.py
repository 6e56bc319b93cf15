"""The compiled features and network against their plain forms in NumPy."""

import numpy as np
import pytest

from fluidswitch_env import State
from policies.learned import agents
from policies.learned.features import FEATURES, features
from policies.learned.networks import CompiledEquivariant, equivariant

_TINY = 1e-30


def plain_features(state, discount_rate, dt):
    queues, arrivals = state.queues, state.arrival_rates
    costs = state.costs / (state.costs.max(axis=(-2, -1), keepdims=True) + _TINY)

    def drain_time(backlog, load):
        return backlog / np.maximum(1 - load, 1e-6)

    def port(axis):
        backlog, load = queues.sum(axis, keepdims=True), arrivals.sum(axis, keepdims=True)
        return backlog, load, drain_time(backlog, load)

    ports = {axis: port(axis) for axis in (-1, -2)}
    most, _, slowest = (
        np.maximum(*pair).max(axis=(-2, -1), keepdims=True) + _TINY
        for pair in zip(*ports.values(), strict=True)
    )
    columns = [costs, arrivals, queues / (queues + dt), np.sqrt(queues / most)]
    for axis, (backlog, load, time) in ports.items():
        # `ahead` marks the queues of this port that cost at least as much as this one.
        c, q, a = (np.swapaxes(matrix, axis, -1) for matrix in (costs, queues, arrivals))
        ahead = c[..., None, :] >= c[..., :, None]
        fluid, inflow = (np.swapaxes((ahead @ x[..., None])[..., 0], axis, -1) for x in (q, a))
        columns += [
            queues / (backlog + _TINY),
            (costs * queues).sum(axis, keepdims=True) / (backlog + _TINY),
            load,
            backlog / most,
            time / slowest,
            np.sqrt(time / slowest),
            np.exp(-discount_rate * time),
            inflow,
            fluid / most,
            np.sqrt(drain_time(fluid, inflow) / slowest),
        ]
    columns.append(np.sqrt(dt / (most + dt)))
    result = np.empty((*queues.shape, FEATURES))
    for k, column in enumerate(columns):
        result[..., k] = column
    return result


def states(n):
    """With tied costs, empty queues, an empty switch and one that costs nothing."""
    random, shape = np.random.default_rng(n), (8, n, n)
    queues = random.exponential(50, shape) * (random.random(shape) < 0.6)
    costs = random.integers(0, 4, shape) * 0.7
    queues[0] = costs[1] = 0
    return State(queues, random.random(shape) / n, costs, 1.0)


@pytest.mark.parametrize("n", [1, 3, 7])
@pytest.mark.parametrize("dt", [10, np.arange(1.0, 9).reshape(8, 1, 1)])
def test_features_are_those_of_the_plain_form(n, dt):
    expected = plain_features(states(n), 0.002, dt)
    np.testing.assert_allclose(features(states(n), 0.002, dt), expected, rtol=1e-12)


@pytest.mark.parametrize("n", [1, 3, 7])
@pytest.mark.parametrize("name", ["equivariant", "ppo-equivariant"])
def test_the_compiled_network_is_the_one_that_is_trained(name, n):
    weights, inputs = agents.load_agent(agents.SHIPPED / name)[1], features(states(n), 0.002, 10)
    compiled = list(map(CompiledEquivariant(weights), inputs))
    np.testing.assert_allclose(compiled, equivariant(weights, inputs), rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 3, 7, 13])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-9), (np.float32, 1e-3)])
def test_the_compiled_network_takes_a_batch_in_either_precision(n, dtype, tolerance):
    weights = agents.load_agent(agents.SHIPPED / "equivariant")[1]
    inputs = np.stack([features(states(n), 0.002, dt) for dt in (3, 10, 30)])
    compiled = CompiledEquivariant({name: array.astype(dtype) for name, array in weights.items()})
    np.testing.assert_allclose(compiled(inputs), equivariant(weights, inputs), rtol=tolerance)
    assert compiled(inputs[0, :0]).shape == (0, n, n)
