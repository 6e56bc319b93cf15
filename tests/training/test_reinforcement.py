import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import cli

import policies
from policies.base import priorities_action
from policies.evaluation.learning.validation import Validation
from policies.learned import agents
from policies.training import recipes, runs
from policies.training.fluid_checkpoints import FluidCheckpoints
from policies.training.reinforcement import ReinforcementTrainer

RECIPE = recipes.RECIPES["ppo-equivariant"]
SMALL = replace(RECIPE, tasks=tuple(replace(task, states=4) for task in RECIPE.tasks), tries=8)


def saving_on_bottleneck_traffic(make_policy):
    """The mean percentage of Algorithm 4's cost."""
    switch = {"n": 4, "traffic": "bottleneck", "load": 0.98, "discount_rate": 0}
    env = gym.make("FluidSwitchShaped-v0", **switch)
    policy, returns = make_policy(env), np.zeros(20)
    for seed in range(20):
        observation, done = env.reset(seed=seed)[0], False
        while not done:
            observation, reward, drained, cut, _ = env.step(policy(observation))
            returns[seed], done = returns[seed] + reward, drained or cut
    return returns.mean()


def test_the_saved_agent_acts_as_the_model_in_every_task():
    trainer = ReinforcementTrainer(SMALL, 0)
    first = trainer.weights()
    trainer.advance()
    weights = trainer.weights()
    assert all((first[name] != array).any() for name, array in weights.items())
    actions = trainer.model.predict(trainer.env.reset(), deterministic=True)[0]
    by_task = actions.reshape(len(SMALL.tasks), 4, SMALL.tries, -1)
    for task, trials, means in zip(SMALL.tasks, trainer.env.trials, by_task, strict=True):
        state, rate = trials.switches.state, task.discount_rate
        expected = agents.agent_priorities(trainer.network, weights, state, rate, trials.dt)
        for each in means.swapaxes(0, 1):
            assert each[:, : task.n**2] == pytest.approx(priorities_action(expected), abs=1e-4)


@pytest.mark.slow
def test_the_optimum_changes_the_curve_and_not_the_agent(tmp_path, monkeypatch):
    monkeypatch.setitem(recipes.RECIPES, "ppo-equivariant", SMALL)
    monkeypatch.setattr(FluidCheckpoints, "count", 3)

    def trained(folder, gaps):
        monkeypatch.setattr(Validation, "gaps", lambda *_: np.full(2, gaps.pop(0)))
        runs.train("ppo-equivariant", folder, 0, 3, 2, resume=False)
        return json.loads((folder / "agent.json").read_text())

    falling = trained(tmp_path / "falling", [0.5, 0.4, 0.3, 0.2, 0.1])
    rising = trained(tmp_path / "rising", [0.1, 0.2, 0.3, 0.4, 0.5])
    assert falling["weights_sha256"] == rising["weights_sha256"]
    assert (falling["score"]["gap_to_optimum"], rising["score"]["gap_to_optimum"]) == (0.1, 0.5)


def test_a_restored_trainer_goes_on_as_if_unbroken(tmp_path):
    unbroken, restored = ReinforcementTrainer(SMALL, 0), ReinforcementTrainer(SMALL, 0)
    unbroken.advance()
    torch.save(unbroken.checkpoint(), tmp_path / "saved")
    unbroken.advance()
    restored.restore(torch.load(tmp_path / "saved", weights_only=True), 1)
    restored.advance()
    assert restored.progress == 2
    for name, array in unbroken.weights().items():
        np.testing.assert_array_equal(restored.weights()[name], array)


@pytest.mark.slow
def test_a_short_run_gets_well_ahead_of_algorithm4_on_bottleneck_traffic(tmp_path):
    trainer = ReinforcementTrainer(replace(RECIPE, tasks=RECIPE.tasks[1:2], steps=100), 0)
    description = {"network": trainer.network, "n": None}
    agents.save_agent(tmp_path, description, trainer.weights())
    before = saving_on_bottleneck_traffic(lambda env: agents.Agent(env, tmp_path))
    for _ in range(100):
        trainer.advance()
    agents.save_agent(tmp_path, description, trainer.weights())
    assert before < 5 and saving_on_bottleneck_traffic(lambda env: agents.Agent(env, tmp_path)) > 10


@pytest.mark.slow
def test_a_finished_run_resumes_to_the_same_score(tmp_path, monkeypatch):
    monkeypatch.setitem(recipes.RECIPES, "ppo-equivariant", SMALL)
    command = ["train", "ppo-equivariant", "--out", tmp_path, "--steps", 1]
    command += ["--validation-episodes", 1]
    assert "above the optimum" in (first := cli(*command).stdout)
    assert cli(*command, "--resume").stdout == first


def test_the_shipped_agent_saves_much_of_algorithm4s_cost_on_bottleneck_traffic():
    assert saving_on_bottleneck_traffic(lambda env: policies.make("ppo-equivariant", env)) > 10
