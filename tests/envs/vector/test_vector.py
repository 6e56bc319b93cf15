import copy
import multiprocessing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from support import COUNTEREXAMPLE, MODES, assert_same, make, play

from fluidswitch_env import FluidSwitchVectorEnv

NAME = "fluidswitch_env:FluidSwitch-v0"
SHORT = {"n": 2, "load": 0.3, "dt": 60.0, "max_episode_steps": 7}  # some drain and some are cut off


@pytest.mark.slow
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


def test_single_wrappers_normalise_record_and_rescale():
    env = gym.wrappers.RecordEpisodeStatistics(make(max_episode_steps=5))
    env = gym.wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))
    env.reset(seed=0)
    info = [env.step(np.full(9, 0.6, np.float32)) for _ in range(5)][-1][4]
    expected, _, _ = play(make(max_episode_steps=5), lambda _: np.full(9, 0.2))
    assert info["episode"]["r"] == pytest.approx(-expected)


def test_each_copy_has_the_attributes_that_sync_gives():
    native, sync = (gym.make_vec(NAME, 3, m, render_mode="ansi", **SHORT) for m in (None, "sync"))
    for env in (native, sync):
        env.reset(seed=5)
        for _ in range(10):
            env.step(np.ones((3, 4), np.float32))
        env.reset(options={"instance": COUNTEREXAMPLE, "reset_mask": np.arange(3) == 1})
    names = "n dt action_mode slotted render_mode instance time discount_rate gamma np_random_seed"
    for name in [*names.split(), "observation_space", "action_space"]:
        assert native.get_attr(name) == native.call(name) == sync.get_attr(name), name
    assert len(set(native.get_attr("gamma"))) == 2
    assert_same(native.get_attr("queues"), sync.get_attr("queues"))
    assert native.call("render") == sync.call("render")
    assert native.call("get_wrapper_attr", "time") == sync.call("get_wrapper_attr", "time")
    for ours, theirs in zip(native.get_attr("spec"), sync.get_attr("spec"), strict=True):
        assert (ours.kwargs, ours.max_episode_steps) == (theirs.kwargs, theirs.max_episode_steps)
    assert native.np_random_seed == (5, 6, 7)
    assert [r.random() for r in native.np_random] == [r.random() for r in sync.np_random]
    assert_same(native.reset(), sync.reset())


def test_what_needs_separate_copies_is_refused():
    env = gym.make_vec(NAME, 2)
    assert len(env.np_random) == 2
    with pytest.raises(gym.error.ResetNeeded):
        env.get_attr("instance")
    with pytest.raises(AttributeError, match="missing"):
        env.get_attr("missing")
    for attempt in (lambda: env.call("reset", seed=0), lambda: env.set_attr("dt", 1)):
        with pytest.raises(NotImplementedError, match="vectorization_mode='sync'"):
            attempt()


@pytest.mark.parametrize(
    "arguments",
    [
        {"costs": np.eye(2), "load": np.float32(0.5), "autoreset_mode": AutoresetMode.SAME_STEP},
        {"costs": list(np.eye(2))},
        {"instance": COUNTEREXAMPLE},
        {"instance": vars(COUNTEREXAMPLE)},
    ],
)
def test_the_spec_goes_through_json(arguments):
    env = gym.make_vec(NAME, 3, **arguments)
    again = gym.make_vec(EnvSpec.from_json(env.spec.to_json()))
    assert again.autoreset_mode is env.autoreset_mode
    assert_same(again.reset(seed=0), env.reset(seed=0))


@pytest.mark.parametrize(
    ("mode", "limit", "cut"), [(None, -1, 0), ("sync", -1, 0), (None, None, 0), ("sync", None, 1)]
)
def test_no_limit_means_what_the_manual_says(mode, limit, cut):
    env = gym.make_vec(NAME, 1, mode, max_episode_steps=limit)
    env.reset(seed=0)
    assert sum(env.step(np.zeros((1, 9), np.float32))[3][0] for _ in range(1001)) == cut


@pytest.mark.parametrize("name", ["FluidSwitch-v0", "FluidSwitchShaped-v0", "PacketSwitch-v0"])
@pytest.mark.parametrize("given", [{"disable_env_checker": True}, {"render_mode": "ansi_list"}])
def test_make_vec_takes_the_arguments_of_make(name, given):
    seen = []
    for mode in (None, "sync"):
        env = gym.make_vec(name, 2, mode, n=2, max_episode_steps=2, **given)
        seen.append([env.reset(seed=0)[0], *(env.step(np.ones((2, 4)))[:4] for _ in range(3))])
        if "render_mode" in given:
            seen[-1].append(env.render())
    np.testing.assert_equal(*seen)


def test_copies_that_collect_frames_keep_the_native_arguments():
    arguments = {"render_mode": "ansi_list", "autoreset_mode": "SameStep", "threads": 1}
    env = gym.make_vec("FluidSwitch-v0", 2, n=1, max_episode_steps=1, **arguments)
    env.reset(seed=0)
    assert env.step(np.zeros((2, 1)))[4]["_final_obs"].all()


def test_the_rates_are_in_the_info_when_every_episode_ends_in_same_step_mode():
    arguments = {"n": 2, "autoreset_mode": "SameStep", "max_episode_steps": 1}
    env = FluidSwitchVectorEnv(2, **arguments)
    env.reset(seed=0)
    info = env.step(np.full((2, 4), 0.25))[4]
    assert info["_final_info"].all() and (info["final_info"]["rates"] == 0.25).all()
    assert info["_rates"].all() and np.array_equal(info["rates"], np.zeros((2, 2, 2)))
