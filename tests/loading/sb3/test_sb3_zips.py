import json
import random
import shutil
import sys
import zipfile
from base64 import b64encode
from importlib import import_module

import numpy as np
import pytest
import torch
from gymnasium import wrappers
from sb3_support import log1p, save, score, train, true_costs, vector
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from policies.loading import sb3

LOG1P = "sb3_support:log1p"


def edit(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def from_another_python(path):
    edit(path, "system_info.txt", lambda text: text.replace(b"Python: 3.", b"Python: 2."))


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, A2C, SAC, TD3])
def test_each_algorithms_zip_is_scored_with_its_statistics_and_refused_without(algorithm, tmp_path):
    model = train(VecNormalize(vector(action_mode="priorities")), algorithm)
    path = save(model, tmp_path, None)
    with pytest.raises(ValueError, match="has no VecNormalize file"):
        score(path)
    save(model, tmp_path, "vecnormalize.pkl")
    costs, notes = score(path, action_mode="priorities")
    assert costs == true_costs(model)
    assert notes == (
        "mine was fed raw observations, normalised by vecnormalize.pkl, and does not record all "
        "of its training; if that was under wrappers, give them as `wrap`."
    )
    assert "does not record its action mode and is played in 'rates'" in score(path)[1]
    with pytest.raises(ValueError, match="choose the n that it was trained for, 2"):
        score(path, n=3)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_state_dependent_exploration_loads(algorithm, tmp_path):
    model = train(vector(), algorithm, use_sde=True)
    assert score(save(model, tmp_path))[0] == true_costs(model)


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["matching", "schedules"])
def test_a_mode_that_the_spaces_show_needs_no_declaration(mode, tmp_path):
    model = train(vector(action_mode=mode))
    costs, notes = score(save(model, tmp_path))
    assert costs == true_costs(model) and "action mode" not in notes


@pytest.mark.slow
def test_a_zip_that_was_loaded_and_saved_again_still_needs_its_statistics(tmp_path):
    model = train(VecNormalize(vector()))
    path = save(model, tmp_path, "kept.pkl")
    PPO.load(path, env=VecNormalize.load(tmp_path / "kept.pkl", vector())).save(path)
    with pytest.raises(ValueError, match="has no VecNormalize file"):
        score(path)
    assert score(f"{path}:{tmp_path}/kept.pkl")[0] == true_costs(model)


@pytest.mark.slow
def test_an_off_policy_zip_saved_again_cannot_tell_and_says_so(tmp_path):
    path = save(train(VecNormalize(vector()), SAC), tmp_path, None)
    SAC.load(path, env=vector()).save(path)
    notes = score(path)[1]
    assert "was fed raw observations" in notes and "under VecNormalize, give its" in notes


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_statistics_are_used_though_the_last_observation_has_no_negative_entry(algorithm, tmp_path):
    model = train(VecNormalize(vector()), algorithm)
    model._last_obs = abs(model._last_obs)
    path = save(model, tmp_path, "vecnormalize.pkl")
    policy = sb3.find(path, None).load(False)
    assert (policy.statistics, policy.vector_wrappers) == ("vecnormalize.pkl", ["VecNormalize"])
    assert score(path)[0] == true_costs(model)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_stale_statistics_are_refused_and_shared_ones_left_with_a_note(algorithm, tmp_path):
    save(train(VecNormalize(vector())), tmp_path)
    model = train(vector(), algorithm)
    path = save(model, tmp_path)
    with pytest.raises(ValueError, match=r"model_vecnormalize\.pkl is stale"):
        score(path)
    (tmp_path / "model_vecnormalize.pkl").rename(tmp_path / "vecnormalize.pkl")
    costs, notes = score(path)
    assert costs == true_costs(model) and "vecnormalize.pkl is not used" in notes


@pytest.mark.slow
def test_its_own_statistics_are_kept_though_they_end_on_another_episode(tmp_path):
    callback = CheckpointCallback(24, tmp_path, save_vecnormalize=True)
    model = train(VecNormalize(vector(max_episode_steps=4)), callback=callback)
    env = model.get_env()
    env.training = False
    env.reset()
    env.training = True
    path = save(model, tmp_path)
    plain = VecNormalize.load(tmp_path / "model_vecnormalize.pkl", vector())
    for saved in (path, tmp_path / "rl_model_24_steps.zip"):
        assert score(saved)[0] == true_costs(PPO.load(saved), plain)


@pytest.mark.slow
def test_another_runs_statistics_are_refused(tmp_path):
    path = save(train(VecNormalize(vector(max_episode_steps=5))), tmp_path, None)
    others = {
        "of another run": VecNormalize(vector(max_episode_steps=5)),
        "its statistics have": VecNormalize(vector(n=3)),
        "norm_obs=False": VecNormalize(vector(), norm_obs=False),
    }
    for reason, env in others.items():
        train(env, seed=5)
        env.save(tmp_path / "model_vecnormalize.pkl")
        with pytest.raises(ValueError, match=reason):
            score(path)
    (tmp_path / "model_vecnormalize.pkl").write_bytes(b"")
    with pytest.raises(ValueError, match="not a whole VecNormalize file"):
        score(path)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_checkpoint_gets_its_own_statistics_or_a_note(algorithm, tmp_path):
    callback = CheckpointCallback(12, tmp_path, save_vecnormalize=True)
    model = train(VecNormalize(vector()), algorithm, callback=callback)
    path, own = tmp_path / "rl_model_12_steps.zip", tmp_path / "rl_model_vecnormalize_12_steps.pkl"
    costs, notes = score(path)
    assert costs == true_costs(algorithm.load(path), VecNormalize.load(own, vector()))
    assert "another moment" not in notes
    model.get_env().save(own)
    assert "another moment of its training" in score(path)[1]


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("statistics", [None, "model_vecnormalize.pkl"])
def test_normalised_rewards_alone_need_no_statistics(algorithm, statistics, tmp_path):
    model = train(VecNormalize(vector(max_episode_steps=7), norm_obs=False), algorithm)
    assert score(save(model, tmp_path, statistics))[0] == true_costs(model, vector())


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("outer", [VecNormalize, lambda env: env])
def test_log1p_is_refused_until_it_is_declared(algorithm, outer, tmp_path):
    model = train(outer(vector(log1p, action_mode="priorities")), algorithm)
    path = save(model, tmp_path)
    with pytest.raises(ValueError, match=r"observations that the switch does not give.*`wrap`"):
        score(path)
    model.wrap, model.action_mode = log1p, "priorities"
    (tmp_path / "declared").mkdir()
    declared = save(model, tmp_path / "declared")
    expected = true_costs(model), ""
    assert score(f"{path},action_mode=priorities,wrap={LOG1P}") == expected
    assert score(declared) == expected


@pytest.mark.slow
def test_a_wrap_that_it_was_not_trained_under_gets_a_note(tmp_path):
    path = save(train(VecNormalize(vector())), tmp_path)
    assert "check that `wrap` is what it was trained under" in score(f"{path},wrap={LOG1P}")[1]


@pytest.mark.slow
def test_other_traffic_is_scored_with_a_note_if_it_is_clipped(tmp_path):
    model = train(VecNormalize(vector(traffic="uniform", load=0.5)))
    path = save(model, tmp_path)
    costs, notes = score(path)
    env = VecNormalize.load(tmp_path / "model_vecnormalize.pkl", vector())
    assert costs == true_costs(model, env) and "VecNormalize clips 100%" in notes


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.RescaleAction(env, 0, 1),
        wrappers.NormalizeObservation,
        lambda env: wrappers.FrameStackObservation(env, 2),
    ],
)
def test_other_spaces_are_refused_until_a_wrap_gives_them(wrap, tmp_path):
    path = save(train(vector(wrap)), tmp_path)
    for policy in (path, PPO.load(path)):
        with pytest.raises(ValueError, match="`wrap`"):
            score(policy)


@pytest.mark.slow
@pytest.mark.parametrize(
    "outer",
    [
        lambda env: VecFrameStack(env, 7),
        lambda env: VecFrameStack(VecNormalize(env), 2),
        lambda env: VecNormalize(VecFrameStack(env, 3)),
    ],
)
def test_stacked_frames_are_recognised_in_either_order(outer, tmp_path):
    model = train(outer(vector()))
    costs, notes = score(save(model, tmp_path))
    assert costs == true_costs(model) and "stacked by" in notes and "another run" not in notes


@pytest.mark.slow
def test_schedules_are_never_unpickled(tmp_path):
    model = train(vector(), learning_rate=lambda progress: 1e-3)
    path = save(model, tmp_path)
    fails = {":serialized:": b64encode(b"cno_such_module\nschedule\n.").decode()}
    schedules = dict.fromkeys(("learning_rate", "lr_schedule", "clip_range"), fails)
    edit(path, "data", lambda text: json.dumps(json.loads(text) | schedules))
    from_another_python(path)
    assert score(path)[0] == true_costs(model)


@pytest.mark.slow
def test_code_that_acting_needs_is_refused_if_another_python_pickled_it(tmp_path):
    model = train(vector(), policy_kwargs={"activation_fn": lambda: torch.nn.ELU()})
    path = save(model, tmp_path)
    assert score(path)[0] == true_costs(model)
    from_another_python(path)
    with pytest.raises(ValueError, match=r"policy_kwargs holds code from Python 2\."):
        score(path)


@pytest.mark.slow
def test_each_zip_gets_the_feature_extractor_beside_it(tmp_path, monkeypatch):
    trained = {}
    for scale in (0.01, 0.1):
        folder = tmp_path / str(scale)
        folder.mkdir()
        (folder / "extractor.py").write_text(
            "from stable_baselines3.common.torch_layers import FlattenExtractor\n"
            "class Scaled(FlattenExtractor):\n"
            f"    def forward(self, observations): return {scale} * observations\n"
        )
        with monkeypatch.context() as patch:
            patch.syspath_prepend(folder)
            options = {"features_extractor_class": import_module("extractor").Scaled}
            model = train(vector(), policy_kwargs=options)
            trained[save(model, folder)] = true_costs(model)
            del sys.modules["extractor"]
    for path, expected in trained.items():
        assert score(path)[0] == expected
    shutil.copy(path, tmp_path)
    with pytest.raises(ValueError, match=r"No module named 'extractor'.*beside the zip"):
        score(tmp_path / "model.zip")


def test_a_damaged_zip_is_refused(tmp_path):
    path = save(train(vector()), tmp_path)
    path.write_bytes(path.read_bytes()[:-100])
    with pytest.raises(ValueError, match="not a whole Stable-Baselines3 model"):
        score(path)


GYMNASIUM = [
    log1p,
    wrappers.NormalizeObservation,
    wrappers.NormalizeReward,
    wrappers.RecordEpisodeStatistics,
    lambda env: wrappers.DelayObservation(env, 1),
    lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
    lambda env: wrappers.StickyAction(env, 0.3),
    lambda env: wrappers.TransformAction(env, np.negative, env.action_space),
    lambda env: wrappers.TransformObservation(env, lambda x: x / 50, env.observation_space),
]
VECTOR = [
    VecNormalize,
    lambda env: VecNormalize(env, norm_obs=False),
    lambda env: VecFrameStack(env, 2),
]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_any_stack_passed_in_any_way_gets_its_true_cost_a_refusal_or_a_note(seed, tmp_path):
    draw = random.Random(seed)
    layers = sorted(draw.sample(GYMNASIUM, draw.randrange(4)), key=lambda f: f is not log1p)
    if draw.random() < 0.2:
        layers.insert(0, lambda env: wrappers.RescaleAction(env, 0, 1))

    def wrap(env):
        for layer in layers:
            env = layer(env)
        return env

    mode, algorithm = draw.choice(["rates", "priorities"]), draw.choice([PPO, A2C, SAC, TD3])
    env = vector(wrap, action_mode=mode)
    for outer in draw.sample([draw.choice(VECTOR[:2]), VECTOR[2]], draw.randrange(3)):
        env = outer(env)
    if isinstance(env, VecFrameStack) and isinstance(env.venv, VecNormalize):
        algorithm = PPO  # a replay buffer cannot hold this order
    model = train(env, algorithm, seed)
    for name in ("whole", "alone", "declared"):
        (tmp_path / name).mkdir()
    path = save(model, tmp_path / "whole")
    ways = {
        "zip": path,
        "zip alone": save(model, tmp_path / "alone", None),
        "reloaded": algorithm.load(path),
        "network": model.policy,
    }
    model.wrap = wrap
    ways["declared"] = save(model, tmp_path / "declared")
    del model.wrap
    live, truth = score(model)[0], true_costs(model)
    assert live == truth
    for way, policy in ways.items():
        try:
            costs, notes = score(policy, action_mode=mode)
        except ValueError as error:
            assert (
                "wrap" in str(error) or "VecNormalize" in str(error) or "statistics" in str(error)
            )
            assert layers or way not in ("zip", "declared"), way
        else:
            assert costs == truth or "was fed" in notes, way
            assert costs == truth or (way != "declared" and (layers or way != "zip")), way


def test_a_zip_from_sbx_is_refused_by_name(tmp_path):
    """SBX keeps its policy among the data, and writes no policy.pth."""
    pickled = {":serialized:": "", "__module__": "sbx.ppo.policies"}
    keys = ("policy", "policy_class", "observation_space", "action_space")
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr("data", json.dumps(dict.fromkeys(keys, pickled)))
    with pytest.raises(ValueError, match=r"a model of SBX .* name a function"):
        score(tmp_path / "model.zip")
