import shutil
from dataclasses import replace

import numpy as np
import pytest
import torch
from stable_baselines3.common.utils import set_random_seed
from support import DATA, cli, make

import policies
from fluidswitch_env import FluidSwitchVectorEnv
from policies.base import priorities_action
from policies.learned import agents
from policies.training.baselines import BaselineTrainer
from policies.training.fluid_checkpoints import FluidCheckpoints, FluidScore, roll_out_together
from policies.training.imitation import ImitationTrainer
from policies.training.recipes import RECIPES


def observations(count, **arguments):
    env = make(**arguments)
    return np.array([env.reset(seed=seed)[0] for seed in range(count)])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "sac"])
def test_numpy_acts_as_the_torch_model(name, tmp_path):
    trainer = BaselineTrainer(RECIPES[name], 0)
    trainer.advance(), trainer.advance()
    agents.save_agent(tmp_path, {"network": trainer.network, "n": 3}, trainer.weights())
    batch = observations(20)
    expected = trainer.model.predict(
        trainer.env.normalize_obs(np.log1p(batch)), deterministic=True
    )[0]
    actions = agents.Agent(make(action_mode="priorities"), tmp_path)(batch)
    assert actions == pytest.approx(priorities_action(1 + expected.reshape(-1, 3, 3)), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "steps"), [("ppo", 60_000), ("sac", 20_000), ("equivariant", 12)])
def test_a_short_run_improves_and_resumes_after_an_interruption(name, steps, tmp_path, monkeypatch):
    monkeypatch.setattr(FluidCheckpoints, "count", 3)
    command = ["train", name, "--out", tmp_path, "--steps", steps, "--validation-episodes", 30]
    save, saved = torch.save, []

    def interrupted(*arguments):
        if len(saved) == 2:
            raise KeyboardInterrupt
        saved.append(save(*arguments))

    with monkeypatch.context() as patch:
        patch.setattr(torch, "save", interrupted)
        assert cli(*command).exit_code == 130
    early = (tmp_path / "curve.csv").read_text()
    assert "add --resume" in cli(*command).stderr
    assert "other settings" in cli(*command, "--resume", "--seed", 1).stderr
    assert cli(*command, "--resume").exit_code == 0
    assert (tmp_path / "curve.csv").read_text().startswith(early)
    curve = np.loadtxt(tmp_path / "curve.csv", delimiter=",", skiprows=1)
    assert curve[-1, 0] >= steps and curve[-1, 1] < 0.8 * curve[0, 1]
    assert (tmp_path / "curve.png").exists() and any((tmp_path / "tensorboard").iterdir())
    assert cli("benchmark", tmp_path, "--episodes", 1).exit_code == 0


@pytest.mark.slow
def test_validating_in_a_batch_gives_the_costs_of_evaluate():
    description, weights = agents.load_agent(agents.SHIPPED / "ppo")
    env = FluidSwitchVectorEnv(3, action_mode="priorities")
    costs, drained = roll_out_together(env, description["network"], weights)
    row = policies.evaluate(["ppo"], 3, 10**6).to_dict()["policies"]["ppo"]
    assert costs == pytest.approx(row["costs"], rel=1e-6) and drained == np.mean(row["drained"])


@pytest.mark.slow
def test_a_checkpoint_without_intervals_resumes(tmp_path):
    command = ["train", "ppo", "--validation-episodes", 2, "--steps", 64, "--out", tmp_path]
    first, curve = cli(*command).stdout, (tmp_path / "curve.csv").read_text()
    saved = torch.load(tmp_path / "checkpoint.pt", weights_only=True)
    del saved["intervals"]
    torch.save(saved, tmp_path / "checkpoint.pt")
    assert cli(*command, "--resume").stdout == first != ""
    assert (tmp_path / "curve.csv").read_text() == curve


def test_checkpoints_rank_by_draining_and_then_by_the_gap():
    good = FluidScore(seed=0, episodes=2, gap_to_optimum=0.02, drained=1.0, first_costs=[], steps=0)
    better = good._replace(gap_to_optimum=0.01)
    undrained = better._replace(drained=0.5)
    assert better.beats(good) and not good.beats(better)
    assert good.beats(undrained) and not undrained.beats(good)
    assert not good.beats(good)


@pytest.mark.slow
def test_imitation_depends_on_its_seed_and_on_no_global_generator():
    def trained(seed, global_seed):
        set_random_seed(global_seed)
        trainer = ImitationTrainer(replace(RECIPES["equivariant"], updates_per_round=3), seed)
        trainer.advance(), trainer.advance()
        return [array.tobytes() for array in trainer.weights().values()]

    assert trained(0, 1) == trained(0, 2) != trained(1, 1)


@pytest.mark.slow
def test_run_format_1_resumes(tmp_path):
    shutil.copy(DATA / "format1" / "run.json", tmp_path)
    command = ["train", "ppo", "--validation-episodes", 1, "--out", tmp_path, "--resume"]
    assert "other settings" in cli(*command, "--steps", 65).stderr
    assert "above the optimum" in cli(*command, "--steps", 64).stdout
