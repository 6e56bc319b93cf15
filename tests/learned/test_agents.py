import json
import shutil

import numpy as np
import pytest
from stable_baselines3 import PPO
from support import DATA, drawn, make, play, python

import policies
from fluidswitch_env import FluidSwitchVecEnv, Instance
from policies.learned import agents
from policies.training.recipes import RECIPES, settings


def observations(count, **arguments):
    env = make(**arguments)
    return np.array([env.reset(seed=seed)[0] for seed in range(count)])


FLUID = [agents.SHIPPED / name for name in RECIPES if name in policies.names()]


@pytest.mark.slow
@pytest.mark.parametrize("folder", [*FLUID, DATA / "format1" / "agent"])
def test_saved_agents_make_their_recorded_scores(folder):
    score = json.loads((folder / "agent.json").read_text())["score"]
    report = policies.evaluate([folder], len(score["first_costs"]), score["seed"]).to_dict()
    assert report["policies"][str(folder)]["costs"] == pytest.approx(score["first_costs"], rel=1e-5)


def test_shipped_agents_are_small_and_come_from_the_current_recipes():
    assert sum(file.stat().st_size for file in agents.SHIPPED.rglob("*.*")) < 2e6
    for name, recipe in RECIPES.items():
        assert agents.load_agent(agents.SHIPPED / name)[0]["settings"] == settings(recipe)


@pytest.mark.slow
def test_the_zoo_runs_without_torch_and_training_says_how_to_get_it():
    code = """
import sys
sys.modules["stable_baselines3"] = None
import policies
from click.testing import CliRunner
from policies.cli import main
report = policies.evaluate(["ppo", "sac", "equivariant", "pathwise", "ppo-plain"], 1)
policies.evaluate(["packet-learned", "packet-learned-2"], 1, env="PacketSwitch-v0", horizon=5)
print(list(report.to_dict()["policies"]), "torch" in sys.modules)
print(CliRunner().invoke(main, ["train", "ppo", "--out", "unused"]).stderr)
"""
    output = python("-c", code)
    assert "['ppo', 'sac', 'equivariant', 'pathwise', 'ppo-plain'] False" in output
    assert "pip install '.[rl]'" in output


@pytest.mark.slow
def test_the_sb3_class_acts_as_the_shipped_agent_and_fine_tunes(tmp_path):
    env = FluidSwitchVecEnv(4, action_mode="priorities", n=4)
    options = {"n_steps": 16, "policy_kwargs": {"pretrained": True}, "seed": 0}
    model, batch = PPO(policies.EquivariantPolicy, env, **options), observations(9, n=4)
    before = model.predict(batch, deterministic=True)[0]
    assert before == pytest.approx(policies.make("equivariant", env)(batch), abs=1e-4)
    model.learn(128).save(tmp_path / "tuned.zip")
    after = PPO.load(tmp_path / "tuned.zip").predict(batch, deterministic=True)[0]
    assert (after == model.predict(batch, deterministic=True)[0]).all() and (after != before).any()
    (entry,) = policies.evaluate([tmp_path / "tuned.zip"], 1, n=4).to_dict()["policies"].values()
    assert entry["action_mode"] == "priorities"


def test_equivariant_ignores_port_numbers_and_the_unit_of_cost():
    instance, shuffle = drawn(0, n=5), np.ix_([3, 0, 4, 1, 2], [1, 2, 0, 4, 3])
    other = Instance(
        instance.arrival_rates[shuffle],
        1e6 * instance.costs[shuffle],
        instance.initial_queues[shuffle],
    )
    envs = [make(instance=x, action_mode="priorities") for x in (instance, other)]
    first, second = (
        policies.make("equivariant", env)(env.reset()[0]).reshape(5, 5) for env in envs
    )
    assert first[shuffle] == pytest.approx(second, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("n", [2, 3, 5])
def test_equivariant_beats_algorithm4(n):
    env = make(n=n)
    ours, theirs = (
        np.array([play(env, policies.make(name, env), seed)[0] for seed in range(25)])
        for name in ("equivariant", "algorithm4-fast")
    )
    assert np.mean(ours / theirs) < 1


def test_a_wrong_size_or_a_damaged_file_is_refused(tmp_path):
    with pytest.raises(ValueError, match="trained for n = 3, found n = 4"):
        policies.make("ppo", make(n=4))
    folder = shutil.copytree(agents.SHIPPED / "ppo", tmp_path / "agent")
    (folder / "weights.npz").write_bytes((folder / "weights.npz").read_bytes()[:-1])
    with pytest.raises(ValueError, match=r"weights\.npz: missing, damaged"):
        policies.evaluate([folder])
    (folder / "agent.json").write_text('{"format": 2}')
    with pytest.raises(ValueError, match=r"agent\.json: has format 2"):
        policies.evaluate([folder])
