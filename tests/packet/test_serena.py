"""SERENA's long runs, which take O(n) a slot where packets arrive singly."""

import gymnasium as gym
import numpy as np
import pytest

import policies

pytestmark = pytest.mark.slow


def started(n, arrivals, queues):
    arguments = {"arrivals": arrivals, "initial_queues": queues, "action_mode": "matching"}
    env = gym.make("PacketSwitch-v0", n=n, load=0.95, **arguments).unwrapped
    observation, _ = env.reset(seed=n)
    return env, policies.make("serena", env), observation


@pytest.mark.parametrize("backlog", [0, 3, 2**24 - 40, 2**25])
@pytest.mark.parametrize("arrivals", ["one-per-input", "on-off", "poisson"])
@pytest.mark.parametrize("n", [1, 2, 5, 16, 65])
def test_a_run_in_any_split_is_that_of_steps(n, arrivals, backlog):
    start = backlog + np.random.default_rng(n).integers(0, 2, (n, n)) * (backlog > 0)
    (env, policy, observation), (ahead, runner, _) = (started(n, arrivals, start) for _ in "12")
    queues, costs = ahead.queues.flatten(), ahead.instance.costs.flatten()
    for slots in (1, 2, 0, 17, 150, 16):
        sums = np.zeros(3)
        for _ in range(slots):
            held = env.queues.ravel()
            sums[:2] += costs @ held, held.sum()
            observation, *_, info = env.step(policy(observation))
            sums[2] += info["rates"].sum()
        np.testing.assert_allclose(runner._run_ahead(ahead, queues, costs, slots), sums, rtol=1e-13)
        assert np.array_equal(queues, env.queues.ravel())
    assert np.array_equal(env._arrivals_ahead(20), ahead._arrivals_ahead(20))
