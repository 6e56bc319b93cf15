import shutil

import numpy as np
import pytest
from stable_baselines3 import PPO

import policies
from fluidswitch_env import FluidSwitchVecEnv
from policies.learned import agents
from policies.learned.networks import initial_weights


def model_on(env, **options):
    return PPO(policies.EquivariantPolicy, env, n_steps=32, seed=0, policy_kwargs=options)


@pytest.mark.parametrize("n", [1, 2, 4])
def test_it_acts_alike_on_the_plain_and_the_shaped_observation(n):
    clock = {"dt": 3.0, "discount_rate": 0.01}
    actions = []
    for shaped in (False, True):
        env = FluidSwitchVecEnv(6, 0, n=n, shaped=shaped, action_mode="priorities", **clock)
        model = model_on(env, pretrained=True, **clock)
        actions.append(model.predict(env.reset(), deterministic=True)[0])
    assert actions[0] == pytest.approx(actions[1], abs=1e-4)


def test_it_starts_from_a_narrower_agent(tmp_path):
    weights = initial_weights(np.random.default_rng(0), width=8)
    weights["head"] *= 100
    agents.save_agent(tmp_path, {"network": "equivariant", "n": None}, weights)
    env = FluidSwitchVecEnv(6, 0, shaped=True)
    batch = env.reset()
    actions = model_on(env, pretrained=str(tmp_path)).predict(batch, deterministic=True)[0]
    assert actions == pytest.approx(agents.Agent(env, tmp_path)(batch), abs=1e-4)


@pytest.mark.parametrize("name", ["equivariant", "ppo-equivariant", "ppo-plain"])
def test_it_starts_from_a_shipped_agent_unless_a_folder_has_its_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = FluidSwitchVecEnv(6, 0, shaped=True)
    batch = env.reset()

    def acts_as(folder):
        actions = model_on(env, pretrained=name).predict(batch, deterministic=True)[0]
        return actions == pytest.approx(agents.Agent(env, folder)(batch), abs=1e-4)

    (tmp_path / name).mkdir()
    assert acts_as(agents.SHIPPED / name)
    weights = initial_weights(np.random.default_rng(0))
    agents.save_agent(tmp_path / name, {"network": "equivariant", "n": None}, weights)
    assert acts_as(tmp_path / name) and not acts_as(agents.SHIPPED / name)


def replace_by_an_mlp(folder):
    shutil.copytree(agents.SHIPPED / "ppo", folder, dirs_exist_ok=True)


def replace_by_pathwise(folder):
    shutil.copytree(agents.SHIPPED / "pathwise", folder, dirs_exist_ok=True)


def damage(folder):
    (folder / "weights.npz").write_bytes(b"")


@pytest.mark.slow
@pytest.mark.parametrize("spoil", [shutil.rmtree, replace_by_an_mlp, damage])
def test_a_saved_model_opens_without_the_folder_that_it_started_from(spoil, tmp_path):
    shutil.copytree(agents.SHIPPED / "ppo-equivariant", tmp_path / "run")
    env = FluidSwitchVecEnv(2, 0, shaped=True)
    model = model_on(env, pretrained=str(tmp_path / "run")).learn(64)
    model.save(tmp_path / "model.zip")
    spoil(tmp_path / "run")
    loaded, batch = PPO.load(tmp_path / "model.zip", env), env.reset()
    np.testing.assert_array_equal(
        loaded.predict(batch, deterministic=True)[0], model.predict(batch, deterministic=True)[0]
    )
    report = policies.evaluate({"file": tmp_path / "model.zip", "model": model}, 2, jobs=2)
    gaps = [row["gap_to_optimum"]["mean"] for row in report.to_dict()["policies"].values()]
    assert gaps[0] == gaps[1]
    loaded.learn(64).save(tmp_path / "again.zip")


@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (shutil.rmtree, FileNotFoundError, "run holds no agent; give 'equivariant'"),
        (replace_by_an_mlp, ValueError, "run holds an MLP; name an equivariant agent"),
        (replace_by_pathwise, ValueError, "run holds a network with other inputs"),
        (damage, ValueError, "weights.npz: missing, damaged"),
    ],
)
def test_a_new_model_cannot_be_used_if_its_folder_cannot(spoil, error, message, tmp_path):
    shutil.copytree(agents.SHIPPED / "equivariant", tmp_path / "run")
    spoil(tmp_path / "run")
    env = FluidSwitchVecEnv(2, 0, shaped=True)
    model = model_on(env, pretrained=str(tmp_path / "run"))
    for use in (
        lambda: model.learn(64),
        lambda: model.predict(env.reset()),
        lambda: model.save(tmp_path / "model.zip"),
    ):
        with pytest.raises(error, match=message):
            use()


@pytest.mark.slow
def test_evaluation_notes_a_clock_that_is_not_the_switchs(tmp_path):
    def notes(**options):
        env = FluidSwitchVecEnv(2, shaped=True, n=2, discount_rate=0)
        model_on(env, **options).save(tmp_path / "model.zip")
        report = policies.evaluate([tmp_path / "model.zip"], 1, n=2, discount_rate=0)
        return " ".join(report.to_dict()["notes"])

    assert "discount_rate = 0.001, but the switch has 0;" in notes()
    assert "dt = 5, but the switch has 10;" in notes(discount_rate=0, dt=5)
    assert "policy_kwargs" not in notes(discount_rate=0)


@pytest.mark.slow
def test_a_zip_that_may_have_been_trained_on_rates_says_so(tmp_path):
    model, path = model_on(FluidSwitchVecEnv(1, n=2)), str(tmp_path / "model.zip")

    def scored(policy):
        return policies.evaluate({"it": policy}, 1, n=2, max_episode_steps=5).to_dict()

    model.save(path)
    assert "set model.action_mode" in " ".join(scored(path)["notes"])
    model.action_mode = "rates"
    model.save(path)
    saved = scored(path)
    assert "action mode" not in " ".join(saved["notes"])
    assert saved["policies"]["it"]["costs"] == scored(model)["policies"]["it"]["costs"]
    assert saved["policies"]["it"]["action_mode"] == "rates"
