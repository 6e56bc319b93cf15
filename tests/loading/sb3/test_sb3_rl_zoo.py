"""Folders laid out as the RL Zoo's. tests/clients has the same with the Zoo itself."""

from collections import OrderedDict

import pytest
import yaml
from gymnasium import wrappers
from sb3_support import log1p, score, train, true_costs, vector
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from policies.loading.sb3.rl_zoo import RunSettings

ID = "FluidSwitch-v0"
PRIORITIES = {"action_mode": "priorities"}


def write_run(folder, model, command=None, **config):
    (folder / ID).mkdir(exist_ok=True)
    files = {
        "config.yml": {"policy": "MlpPolicy", "train_freq": (1, "step")} | config,
        "args.yml": {"env": ID, "env_kwargs": command},
    }
    for name, settings in files.items():
        (folder / ID / name).write_text(yaml.dump(OrderedDict(settings)))
    model.save(folder / f"{ID}.zip")
    if model.get_vec_normalize_env():
        model.get_vec_normalize_env().save(folder / ID / "vecnormalize.pkl")
    return folder


@pytest.mark.slow
def test_a_run_and_each_of_its_zips_are_played_as_its_configuration_says(tmp_path):
    def environment():
        return vector(lambda env: wrappers.RescaleAction(log1p(env), 0, 1), **PRIORITIES)

    env = VecFrameStack(VecNormalize(environment()), 2)
    model = train(env, callback=CheckpointCallback(12, tmp_path))
    rescale = {"gymnasium.wrappers.RescaleAction": {"min_action": 0, "max_action": 1}}
    config = {"env_wrapper": ["sb3_support.log1p", rescale], "normalize": True, "frame_stack": 2}
    write_run(tmp_path, model, env_kwargs=PRIORITIES, **config)
    truth = true_costs(model)
    assert score(tmp_path) == score(tmp_path / f"{ID}.zip") == (truth, "")
    checkpoint = tmp_path / "rl_model_12_steps.zip"
    (tmp_path / "best_model.zip").write_bytes(checkpoint.read_bytes())
    for path in (checkpoint, tmp_path / "best_model.zip"):
        costs, notes = score(path)
        assert costs == true_costs(PPO.load(path), env) and "another moment" in notes
    (tmp_path / ID / "vecnormalize.pkl").unlink()
    with pytest.raises(ValueError, match="has no VecNormalize file"):
        score(tmp_path)
    (tmp_path / f"{ID}.zip").unlink()
    with pytest.raises(ValueError, match=r"did not end; name one of its zips, such as best_model"):
        score(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("command", [None, PRIORITIES])
def test_the_mode_is_that_of_the_command_or_the_default(command, tmp_path):
    model = train(vector(**command or {}))
    assert score(write_run(tmp_path, model, command)) == (true_costs(model), "")


@pytest.mark.slow
def test_what_cannot_be_rebuilt_is_refused_until_declared(tmp_path):
    model = train(vector(log1p))
    transform = "gymnasium.wrappers.TransformObservation"
    reasons = {
        "Python objects as arguments": {"env_wrapper": {transform: {"func": abs}}},
        "cannot be imported": {"env_wrapper": "nowhere.Logarithms"},
        "the RL Zoo does not save": {"env_wrapper": wrappers.NormalizeObservation},
        "the vector wrapper mine.Logarithms": {"vec_env_wrapper": "mine.Logarithms"},
    }
    for reason, config in reasons.items():
        write_run(tmp_path, model, **config)
        with pytest.raises(ValueError, match=f"{reason}.*`wrap`"):
            score(tmp_path)
        assert score(f"{tmp_path},wrap=sb3_support:log1p") == (true_costs(model), "")


def test_settings_are_never_run_and_damaged_ones_are_refused(tmp_path):
    model, made = train(vector()), tmp_path / "made"
    config = write_run(tmp_path, model) / ID / "config.yml"
    config.write_text(f"policy: MlpPolicy\ngamma: !!python/object/apply:os.mkdir ['{made}']")
    assert score(tmp_path)[0] == true_costs(model) and not made.exists()
    for text in ("", "[", "policy: a\nframe_stack: many", "policy: a\nenv_wrapper: [3]"):
        config.write_text(text)
        with pytest.raises(ValueError, match=r"config\.yml"):
            score(tmp_path)


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        (ID, (ID, "rates", False, True)),
        ("FluidSwitchShaped-v0", (ID, "priorities", True, True)),
        ("PacketSwitch-v0", ("PacketSwitch-v0", "priorities", False, True)),
        ("Mine-v0", (None, None, None, False)),
    ],
)
def test_the_id_of_a_run_tells_its_switch_and_default_mode(env, expected):
    training = RunSettings(env, None, None, [], [], False, 1).load_training(declared=False)
    assert (training.env_id, training.action_mode, training.shaped, training.complete) == expected


def test_a_video_recorder_changes_nothing(tmp_path):
    model, name = train(vector()), "stable_baselines3.common.vec_env.VecVideoRecorder"
    write_run(tmp_path, model, vec_env_wrapper={name: {"video_folder": "videos"}})
    assert score(tmp_path) == (true_costs(model), "")
