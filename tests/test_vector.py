import copy
import multiprocessing
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize
from support import COUNTEREXAMPLE, MODES, make, play

import policies
from fluidswitch_env import FluidSwitchVecEnv

NAME = "fluidswitch_env:FluidSwitch-v0"
SHORT = {"n": 2, "load": 0.3, "dt": 60.0, "max_episode_steps": 7}  # some drain and some are cut off


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or getattr(theirs, "dtype", None) == np.dtype(object):
        for a, b in zip(ours, theirs, strict=True):
            assert_same(a, b)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("autoreset", list(AutoresetMode))
def test_native_gives_what_sync_gives(mode, autoreset):
    # Each mode gets a limit at which some episodes drain and some are cut off.
    limit = 2 if mode == "priorities" else 7
    arguments = {"n": 2, "load": 0.0, "dt": 60.0, "action_mode": mode, "max_episode_steps": limit}
    native = gym.make_vec(NAME, 5, autoreset_mode=autoreset, threads=2, **arguments)
    sync = gym.make_vec(NAME, 5, "sync", {"autoreset_mode": autoreset}, **arguments)
    assert_same(native.reset(seed=4), sync.reset(seed=4))
    native.action_space.seed(0)
    ends = np.zeros(2)
    for _ in range(150):
        actions = native.action_space.sample()
        actions = np.abs(actions) if mode == "rates" else actions
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        ends += result[2].sum(), result[3].sum()
        if autoreset is AutoresetMode.DISABLED and (mask := result[2] | result[3]).any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, sync)))
    assert ends.all()
    assert_same(*(env.reset(options={"instance": COUNTEREXAMPLE}) for env in (native, sync)))


def test_standard_wrappers_see_the_same():
    def wrapped(mode):
        env = wrappers.RecordEpisodeStatistics(gym.make_vec(NAME, 3, mode, **SHORT))
        return wrappers.ClipAction(wrappers.NormalizeReward(wrappers.NormalizeObservation(env)))

    native, sync = wrapped("vector_entry_point"), wrapped("sync")
    native.reset(seed=0), sync.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(0, 2, (30, 3, 4)).astype(np.float32):
        assert_same(native.step(actions)[:4], sync.step(actions)[:4])
    assert list(native.env.env.env.return_queue) == list(sync.env.env.env.return_queue) != []


def test_one_bad_action_steps_no_copy():
    env = gym.make_vec(NAME, 3, threads=2)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.ones((3, 9)))
    env.reset(seed=0)
    env.step(np.ones((3, 9)))
    twin, actions = copy.deepcopy(env), np.ones((3, 9))
    actions[2, 4] = np.nan
    with pytest.raises(ValueError, match=r"entry \[2, 4\] is nan"):
        env.step(actions)
    assert_same(env.step(np.ones((3, 9))), twin.step(np.ones((3, 9))))


def test_an_ended_copy_must_be_reset_when_autoreset_is_disabled():
    env = gym.make_vec(NAME, 2, autoreset_mode="Disabled", max_episode_steps=1)
    env.reset()
    env.step(np.ones((2, 9)))
    with pytest.raises(gym.error.ResetNeeded, match="reset_mask"):
        env.step(np.ones((2, 9)))


def test_copies_render_as_single_environments_do():
    native, sync = (gym.make_vec(NAME, 2, mode, render_mode="ansi") for mode in (None, "sync"))
    for env in (native, sync):
        env.reset(seed=0)
        env.step(np.ones((2, 9), np.float32))
    assert native.render() == sync.render()


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_work_again_in_a_forked_process():
    env = gym.make_vec(NAME, 8, threads=2)
    env.reset(seed=0)
    env.step(np.ones((8, 9)))
    context = multiprocessing.get_context("fork")
    queue = context.Queue()
    child = context.Process(target=lambda: queue.put(env.step(np.ones((8, 9)))[1]), daemon=True)
    child.start()
    assert_same(queue.get(timeout=60), env.step(np.ones((8, 9)))[1])


def test_async_gives_the_same():
    native, processes = gym.make_vec(NAME, 2), gym.make_vec(NAME, 2, "async")
    assert_same(native.reset(seed=0), processes.reset(seed=0))
    assert_same(*(env.step(np.ones((2, 9), np.float32)) for env in (native, processes)))
    processes.close()


def test_the_sb3_adapter_gives_what_dummy_vec_env_gives():
    ours, dummy = FluidSwitchVecEnv(4, seed=2, **SHORT), DummyVecEnv([partial(make, **SHORT)] * 4)
    dummy.seed(2)
    for env in (ours, dummy):
        env.set_options([{}, {"instance": COUNTEREXAMPLE}, {}, {}])
    assert_same(ours.reset(), dummy.reset())
    ends = set()
    for actions in np.random.default_rng(0).random((80, 4, 4), np.float32):
        result = ours.step(actions)
        assert_same(result, dummy.step(actions))
        ends |= {
            info["TimeLimit.truncated"] for info in result[3] if "terminal_observation" in info
        }
    assert ends == {True, False}


@pytest.mark.parametrize("name", ["optimal", "max-weight", "equivariant"])
def test_evaluate_policy_takes_zoo_policies(name):
    env = VecMonitor(VecNormalize(FluidSwitchVecEnv(2, seed=0), norm_obs=False, norm_reward=False))
    returns, _ = evaluate_policy(policies.make(name, env), env, 2, return_episode_rewards=True)
    expected = [-play(make(), policies.make(name, make()), seed)[0] for seed in (0, 1)]
    assert sorted(returns) == pytest.approx(sorted(expected), rel=1e-5)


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


@pytest.mark.parametrize("algorithm", ["PPO", "A2C", "SAC", "TD3"])
def test_sb3_algorithms_train_and_their_zips_evaluate(algorithm, tmp_path):
    env = VecNormalize(DummyVecEnv([partial(make, n=2, action_mode="priorities")]))
    options = {"n_steps": 64} if algorithm == "PPO" else {}
    model = getattr(sb3, algorithm)("MlpPolicy", env, seed=0, **options).learn(128)
    model.save(tmp_path / "model.zip")
    arguments = {"episodes": 1, "n": 2, "max_episode_steps": 20}
    with pytest.raises(ValueError, match="has no VecNormalize file"):
        policies.evaluate([tmp_path / "model.zip"], **arguments)
    env.save(tmp_path / "vecnormalize.pkl")

    def by_hand(observation):
        return model.predict(env.normalize_obs(observation), deterministic=True)[0]

    named = [tmp_path / "model.zip", model, by_hand]
    report = policies.evaluate(named, action_mode="priorities", **arguments).to_dict()
    from_zip, from_model, expected = (entry["costs"] for entry in report["policies"].values())
    assert from_zip == from_model == expected and not report["notes"]
    (note,) = policies.evaluate(named[:2], **arguments).to_dict()["notes"]
    assert "model.zip does not record its action mode and is played in 'rates'" in note
    with pytest.raises(ValueError, match="choose the n that it was trained for"):
        policies.evaluate([tmp_path / "model.zip"], n=3)


def test_single_wrappers_normalise_record_and_rescale():
    env = gym.wrappers.RecordEpisodeStatistics(make(max_episode_steps=5))
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))
    env.reset(seed=0)
    info = [env.step(np.full(9, 0.6, np.float32)) for _ in range(5)][-1][4]
    expected, _, _ = play(make(max_episode_steps=5), lambda _: np.full(9, 0.2))
    assert info["episode"]["r"] == pytest.approx(-expected)
