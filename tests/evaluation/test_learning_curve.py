import pickle
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize
from support import python

import policies
from policies.evaluation.rollout.driver import PolicyFailure
from policies.problems.fluid import FluidCase
from policies.reports.learning import Point, mean_curve

SMALL = {"n": 2, "max_episode_steps": 10}
pytestmark = pytest.mark.filterwarnings("ignore:(PPO|SAC|partial) (is|was) ")


def evaluated(policy, episodes, **arguments):
    report = policies.evaluate({"it": policy}, episodes, 10**6, **arguments)
    return report.to_dict()["policies"]["it"]["gap_to_optimum"]


def new_model(kind=PPO, wrapper=None, **options):
    arguments = SMALL | {"action_mode": "priorities"}
    env = make_vec_env(lambda: gym.make("FluidSwitch-v0", **arguments), 2, wrapper_class=wrapper)
    own = {"n_steps": 8, "n_epochs": 1} if kind is PPO else {"learning_starts": 4}
    options |= own | {"batch_size": 8, "policy_kwargs": {"net_arch": [8]}}
    return kind("MlpPolicy", VecNormalize(env), seed=5, **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policy", "arguments"),
    [
        ("random", SMALL),
        (lambda observation: np.ones(4), SMALL | {"env": "FluidSwitchShaped-v0"}),
        ("pim", {"env": "PacketSwitch-v0", "n": 2, "horizon": 30, "bound": "hindsight"}),
    ],
)
def test_a_point_is_what_evaluate_gives(policy, arguments):
    curve, expected = policies.LearningCurve(5, **arguments), evaluated(policy, 5, **arguments)
    assert curve.record(7, policy) == expected["mean"]
    row = curve.to_frame().iloc[0]
    assert [row.steps, row.ci95_low, row.ci95_high] == [7, *expected["ci95"]]


@pytest.mark.slow
def test_a_suite_gives_its_setting_and_the_optima_are_solved_once(monkeypatch):
    expected = evaluated("max-weight", 2, **policies.suite_arguments("uniform-v1"))
    curve = policies.LearningCurve(2, suite="uniform-v1")
    monkeypatch.delattr(FluidCase, "optimum")
    assert curve.record(0, "max-weight") == expected["mean"]


def test_a_failure_raises_at_first_and_later_leaves_a_point_with_its_error():
    curve = policies.LearningCurve(2, **SMALL)

    def diverged(observation):
        return np.full(4, np.nan)

    with pytest.raises(ValueError, match="diverged failed at seed 1000000"):
        curve.record(0, diverged)
    first = curve.record(0, "max-weight")
    with pytest.warns(PolicyFailure, match="no score at 5 steps"):
        assert np.isnan(curve.record(5, diverged))
    frame = pickle.loads(pickle.dumps(curve)).to_frame()
    assert frame.gap[0] == first and frame.error.notna().tolist() == [False, True]
    assert "failed, or infinite" in curve.plot().axes[0].get_legend_handles_labels()[1]
    with pytest.raises(ValueError, match="its own `run`"):
        curve.record(5, "max-weight")


def test_a_list_of_instances_is_used_whole_and_said_not_to_be_apart():
    env = gym.make("FluidSwitch-v0", n=2).unwrapped
    listed = [env.reset(seed=seed) and env.instance for seed in range(3)]
    with pytest.warns(UserWarning, match="only if training never sees them"):
        curve = policies.LearningCurve(instances=listed)
    expected = evaluated("max-weight", 3, instances=listed)
    assert curve.record(0, "max-weight") == expected["mean"]
    with pytest.raises(ValueError, match="held out"):
        policies.LearningCurve(2, instances=listed)
    with pytest.raises(ValueError, match="always starts at seed 1,000,000"):
        policies.LearningCurve(seed=3)


def test_runs_are_averaged_where_all_have_a_score():
    def run(gaps):
        return [Point.of(s, np.full(3, g)) if g else Point(s) for s, g in gaps.items()]

    mean = mean_curve([run({0: 4.0, 10: 2.0, 20: 1.0, 30: 1.0}), run({5: 1.0, 10: 4.0, 25: None})])
    assert [point.steps for point in mean] == [5, 10, 20, 25]
    np.testing.assert_array_equal([point.gap for point in mean], [2, 3, np.nan, np.nan])
    assert mean[1].low < 2 and mean[1].high > 4  # the episodes agree, so this is the runs' spread


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{"use_sde": True}, {"wrapper": gym.wrappers.NormalizeObservation}, {"kind": SAC}],
)
def test_training_is_the_same_with_the_callback_and_ends_at_evaluates_score(options):
    def trained(callback):
        model = new_model(**options).learn(32, callback)
        statistics = model.get_env().obs_rms
        return model, (
            [tensor.numpy().tobytes() for tensor in model.policy.state_dict().values()],
            [part.training for part in model.policy.modules()],
            [array.tobytes() for array in (statistics.mean, statistics.var, model._last_obs)],
            (random.random(), np.random.random(), torch.rand(1).item()),  # noqa: NPY002
        )

    curve = policies.LearningCurve(2, **SMALL)
    model, state = trained(curve.callback(every=12))
    assert state == trained(None)[1]
    frame = curve.to_frame()
    assert frame.steps.tolist() == [2, 12, 24, 32] and frame.error.isna().all()
    assert frame.gap.iloc[-1] == evaluated(model, 2, **SMALL)["mean"]


@pytest.mark.slow
def test_the_callback_logs_saves_and_continues_its_run(tmp_path):
    curve, model = policies.LearningCurve(2, **SMALL), new_model()
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.validation = curve.callback(16)
    model.learn(16, model.validation).learn(16, curve.callback(16)).save(tmp_path / "model")
    logged = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)
    assert logged["validationgap"][-1] == curve.to_frame().gap.iloc[-1]
    loaded = PPO.load(tmp_path / "model", model.get_env())
    loaded.learn(16, curve.callback(16), reset_num_timesteps=False)
    with pytest.raises(ValueError, match="its own `run`"):
        new_model().learn(16, curve.callback(16))
    new_model().learn(16, curve.callback(16, run="b", deterministic=False))
    steps = curve.to_frame().groupby("run", sort=False).steps.agg(list).to_dict()
    assert steps == {0: [2, 16, 32, 48], "b": [2, 16]}


@pytest.mark.slow
def test_recording_needs_no_torch():
    code = "import sys, policies; policies.LearningCurve(1, n=2).record(0, 'max-weight')"
    assert python("-c", f"{code}; print('torch' in sys.modules)").strip() == "False"
