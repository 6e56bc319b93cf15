import math

import numpy as np
import pytest
from support import make

from fluidswitch_env import Instance
from fluidswitch_env.envs.branches import Branches

ALL = np.ones(3, bool)


def drawn(n=3, traffic="random", discount_rate=0.001):
    return Branches.drawn(3, np.random.default_rng(0), n, traffic, 0.9, discount_rate)


@pytest.mark.slow
@pytest.mark.parametrize("discount_rate", [0, 0.01])
@pytest.mark.parametrize(("n", "traffic"), [(3, "random"), (4, "bottleneck"), (3, "sparse")])
def test_each_switch_is_an_episode_of_the_environment(n, traffic, discount_rate):
    switches = drawn(n, traffic, discount_rate)
    start = switches[np.arange(3)].state
    actions = np.random.default_rng(1).uniform(-1, 1, (12, 3, n * n))
    for action in actions:
        switches.step(action, 7.0, ALL)
    for k in range(3):
        instance = Instance(
            initial_queues=start.queues[k],
            arrival_rates=start.arrival_rates[k],
            costs=start.costs[k],
            discount_rate=discount_rate,
        )
        env = make(instance=instance, dt=7.0, action_mode="priorities")
        env.reset()
        rewards = [env.step(action)[1] for action in actions[:, k]]
        assert switches.costs[k] == pytest.approx(-sum(rewards), rel=1e-12)
        np.testing.assert_allclose(switches.state.queues[k], env.unwrapped.queues, atol=1e-10)


def test_steps_of_different_lengths_add_up_to_the_integral():
    switches = drawn(n=1, discount_rate=0.05)
    state = switches.state
    state.queues[:], state.arrival_rates[:], state.costs[:] = 10, 0.5, 2
    for dt in (1.0, 6.0, 2.5):
        switches.step(np.ones((3, 1)), dt, ALL)
    # The integral of 2 (10 − t/2) e^(−t/20) is 20 t e^(−t/20).
    assert switches.costs == pytest.approx(20 * 9.5 * math.exp(-9.5 / 20), rel=1e-12)
    assert switches.state.discount == pytest.approx(math.exp(-9.5 / 20), rel=1e-12)


def test_copies_and_unmarked_switches_stay_as_they_were():
    switches = drawn()
    copies = switches[np.array([1, 1, 1])]
    actions = np.array([np.ones(9), np.full(9, np.nan), np.ones(9)])
    copies.step(actions, 10.0, np.array([True, False, True]))
    np.testing.assert_array_equal(switches.state.queues, drawn().state.queues)
    np.testing.assert_array_equal(copies.state.queues[1], switches.state.queues[1])
    assert copies.times.tolist() == [10, 0, 10]
    assert copies.costs[0] == copies.costs[2] > copies.costs[1] == 0


def test_a_bad_action_is_refused_before_anything_moves():
    switches, actions = drawn(), np.ones((3, 9))
    actions[2, 4] = np.nan
    with pytest.raises(ValueError, match="action"):
        switches.step(actions, 10.0, ALL)
    np.testing.assert_array_equal(switches.states, drawn().states)
