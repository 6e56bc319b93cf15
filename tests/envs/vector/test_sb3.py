from functools import partial

import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize, VecVideoRecorder
from support import COUNTEREXAMPLE, assert_same, make, play

import policies
from fluidswitch_env import FluidSwitchVecEnv

NAME = "fluidswitch_env:FluidSwitch-v0"
SHORT = {"n": 2, "load": 0.3, "dt": 60.0, "max_episode_steps": 7}  # some drain and some are cut off


def pair(count, **arguments):
    theirs = make_vec_env(partial(make, **arguments), count, seed=2)
    return FluidSwitchVecEnv(count, seed=2, **arguments), theirs


@pytest.mark.slow
def test_the_sb3_adapter_gives_what_make_vec_env_gives():
    ours, theirs = pair(4, **SHORT)
    ends = set()
    for _ in range(2):  # with seeds, then without
        for env in (ours, theirs):
            env.set_options([{}, {"instance": COUNTEREXAMPLE}, {}, {}])
        assert_same(ours.reset(), theirs.reset())
        for name in ("discount_rate", "gamma", "instance"):
            assert ours.get_attr(name) == theirs.get_attr(name)
            assert ours.get_attr(name, 1) == theirs.get_attr(name, 1) != ours.get_attr(name, [0])
        for actions in np.random.default_rng(0).random((80, 4, 4), np.float32):
            result, expected = ours.step(actions), theirs.step(actions)
            for k in np.flatnonzero(expected[2]):
                episode, monitored = result[3][k].pop("episode"), expected[3][k].pop("episode")
                assert episode | {"t": 0} == pytest.approx(monitored | {"t": 0}, rel=0, abs=2e-6)
                assert episode["t"] > 0
                ends.add(result[3][k]["TimeLimit.truncated"])
            assert_same(result, expected)
            assert_same(ours.reset_infos, theirs.reset_infos)
    assert ends == {True, False}
    for name in ("queues", "n", "render", "action_masks", "call", "get_attr", "num_envs", "envs"):
        assert ours.has_attr(name) == theirs.has_attr(name)
    with pytest.raises(AttributeError, match="not of a sub-environment"):
        ours.get_attr("call")


def test_training_logs_returns_and_evaluation_sees_them_through_normalised_rewards():
    logged = []
    for env in map(VecNormalize, pair(2, **SHORT)):
        model = PPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1, seed=0).learn(32)
        returns = [episode["r"] for episode in model.ep_info_buffer]
        logged.append([*returns, evaluate_policy(model, env, 2)[0]])
    assert len(logged[0]) > 4
    assert logged[0] == pytest.approx(logged[1])


def test_text_is_rendered_as_by_make_vec_env():
    ours, theirs = pair(2, render_mode="ansi")
    ours.reset(), theirs.reset()
    assert ours.render() is theirs.render() is None
    assert ours.env_method("render", indices=1) == theirs.env_method("render", indices=1)
    with pytest.warns(UserWarning, match="rgb_array"):
        assert ours.get_images() == [None, None]


def test_videos_run_at_the_environments_speed(tmp_path):
    envs = pair(1, render_mode="rgb_array")
    recorders = [VecVideoRecorder(env, tmp_path, lambda _: False) for env in envs]
    assert [recorder.frames_per_sec for recorder in recorders] == [8, 8]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["optimal", "max-weight", "equivariant"])
def test_evaluate_policy_takes_zoo_policies(name):
    env = VecNormalize(FluidSwitchVecEnv(2, seed=0), norm_obs=False)
    returns, _ = evaluate_policy(policies.make(name, env), env, 2, return_episode_rewards=True)
    expected = [-play(make(), policies.make(name, make()), seed)[0] for seed in (0, 1)]
    assert sorted(returns) == pytest.approx(sorted(expected), rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fork", "spawn"])
@pytest.mark.filterwarnings("ignore:.*fork")
def test_subprocess_environments(method):
    env = make_vec_env(
        NAME, 2, 0, vec_env_cls=SubprocVecEnv, vec_env_kwargs={"start_method": method}
    )
    ours = FluidSwitchVecEnv(2, seed=0)
    observations = env.reset()
    assert_same(observations, ours.reset())
    actions = policies.make("cmu", env).predict(observations)[0]
    assert env.step(actions)[1] == pytest.approx(ours.step(actions)[1])
    env.close()
