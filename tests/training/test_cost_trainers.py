"""`pathwise` and `ppo-plain`, which learn from cost alone with an optimiser of their own."""

import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import cli

import policies
from policies.learned import agents
from policies.training import recipes
from policies.training.fluid_checkpoints import FluidCheckpoints
from policies.training.pathwise import PathwiseTrainer, step_lengths
from policies.training.plain_ppo import PlainPPOTrainer, group_advantages

PATHWISE, PLAIN = recipes.RECIPES["pathwise"], recipes.RECIPES["ppo-plain"]
TRAINERS = [(PathwiseTrainer, PATHWISE), (PlainPPOTrainer, PLAIN)]


def test_advantages_compare_discounted_returns_within_a_group():
    rewards = np.array([[[0.0, 0], [7, 7]], [[8, 0], [7, 7]]])
    # The first group's returns are (4, 0) and (8, 0), whose differences have a spread of √10.
    expected = np.array([[[2, -2], [0, 0]], [[4, -4], [0, 0]]]) / 10**0.25
    assert group_advantages(rewards, 0.5) == pytest.approx(expected)


def test_steps_reach_the_horizon_and_start_short_twice():
    lengths = step_lengths(PATHWISE, np.random.default_rng(0))
    assert sum(lengths[:-1]) < PATHWISE.horizon <= sum(lengths)
    assert lengths[0] == min(lengths) == PATHWISE.dt and lengths.count(PATHWISE.dt) == 2


def test_ppo_plain_only_resets_and_steps_and_counts_every_step(monkeypatch):
    make_vec, counts = gym.make_vec, []

    class Sealed:
        def __init__(self, *arguments, **keywords):
            env = make_vec(*arguments, **keywords)
            self.num_envs, self.reset = env.num_envs, env.reset
            self.step = lambda actions: counts.append(len(actions)) or env.step(actions)

    monkeypatch.setattr(gym, "make_vec", Sealed)
    trainer = PlainPPOTrainer(PLAIN, 0)
    trainer.advance()
    assert trainer.progress == sum(counts) > 0 and PLAIN.steps % trainer.progress == 0


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "recipe"), TRAINERS)
def test_a_restored_trainer_goes_on_as_if_unbroken(kind, recipe, tmp_path):
    unbroken, restored = kind(recipe, 0), kind(recipe, 0)
    unbroken.advance()
    torch.save(unbroken.checkpoint(), tmp_path / "saved")
    restored.restore(torch.load(tmp_path / "saved", weights_only=True), unbroken.progress)
    before = unbroken.weights()
    unbroken.advance(), restored.advance()
    assert restored.progress == unbroken.progress
    for name, array in unbroken.weights().items():
        np.testing.assert_array_equal(restored.weights()[name], array)
        assert (array != before[name]).any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "recipe", "steps"),
    [(*TRAINERS[0], 20), (*TRAINERS[1], 80_000)],
    ids=["pathwise", "ppo"],
)
def test_a_short_run_halves_the_gap_on_bottleneck_traffic(kind, recipe, steps, tmp_path):
    trainer = kind(replace(recipe, tasks=recipe.tasks[1:], steps=steps), 0)
    folders = {"before": tmp_path / "before", "after": tmp_path / "after"}
    for folder in folders.values():
        folder.mkdir()
        agents.save_agent(folder, {"network": trainer.network, "n": None}, trainer.weights())
        while trainer.progress < steps:
            trainer.advance()
    report = policies.evaluate(folders, 20, **policies.suite_arguments("bottleneck-v1")).to_dict()
    before, after = (report["policies"][name]["gap_to_optimum"]["mean"] for name in folders)
    assert after < before / 2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["pathwise", "ppo-plain"])
def test_the_command_keeps_the_last_network_which_fits_any_size(name, tmp_path, monkeypatch):
    monkeypatch.setattr(FluidCheckpoints, "count", 1)
    monkeypatch.setattr("policies.training.fluid_checkpoints.FluidScore.beats", lambda *_: False)
    command = ["train", name, "--out", tmp_path, "--steps", 1, "--validation-episodes", 1]
    assert "above the optimum" in cli(*command).stdout
    assert json.loads((tmp_path / "agent.json").read_text())["score"]["steps"] > 0
    assert cli("benchmark", tmp_path, "--episodes", 1, "--n", 2).exit_code == 0
