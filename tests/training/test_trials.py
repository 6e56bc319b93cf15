import math
from dataclasses import replace

import numpy as np
import pytest
from support import make

import policies
from fluidswitch_env import Instance
from policies.learned import agents
from policies.learned.networks import CompiledEquivariant
from policies.training.recipes import RECIPES
from policies.training.trials import Trials

AGENT = CompiledEquivariant(agents.load_agent(agents.SHIPPED / "equivariant")[1])
TASKS = [replace(task, states=3) for task in RECIPES["ppo-equivariant"].tasks]


def cost_of_a_try(trials, k, action, growth, horizon):
    """With a new environment for each step, since each has another length."""
    state, rate = trials.switches.state, trials.discount_rate
    queues, cost, time, dt = state.queues[k], trials.costs[k], 0.0, trials.dt
    while queues.any() and time < trials.dt + horizon:
        matrices = {"arrival_rates": state.arrival_rates[k], "costs": state.costs[k]}
        instance = Instance(initial_queues=queues, discount_rate=rate, **matrices)
        env = make(instance=instance, dt=dt, action_mode="priorities")
        observation = env.reset()[0]
        if time > 0:
            action = policies.make("equivariant", env)(observation)
        cost -= state.discount[k] * math.exp(-rate * time) * env.step(action)[1]
        queues, time, dt = env.unwrapped.queues, time + dt, dt * growth
    return cost


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [100, 3000])
@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.traffic)
def test_savings_are_those_of_playing_every_try_to_its_end(task, horizon):
    random = np.random.default_rng(0)
    trials = Trials.reached(AGENT, task, 20.0, random)
    actions = random.uniform(-1, 1, (3, 4, task.n**2))
    actions[:, 2] = (actions[:, 0] - 1) / 2  # half the priorities, and so the same rates
    costs = np.array(
        [[cost_of_a_try(trials, k, each, 1.5, horizon) for each in actions[k]] for k in range(3)]
    )
    expected = 1 - costs / costs.mean(axis=1, keepdims=True)
    assert abs(expected).max() > 1e-3
    np.testing.assert_allclose(trials.savings(actions, 1.5, horizon), expected, atol=1e-6)


def test_nothing_is_saved_in_a_switch_that_has_drained():
    random = np.random.default_rng(0)
    trials = Trials.reached(AGENT, TASKS[0], 20.0, random)
    trials.switches.step(np.ones((3, 9)), dt=1e6)
    trials.costs[:] += 1
    assert trials.switches.ended.all()
    assert not trials.savings(random.uniform(-1, 1, (3, 4, 9)), 1.5, 3000).any()
