import random
import sys
from contextlib import closing

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)
from support import make, play

import policies
from policies.wrapper_checks import active_names, active_wrappers, is_switch, layers

pytestmark = pytest.mark.filterwarnings("error:env")


class Twice(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


class Counts(gym.Wrapper):
    count = 0

    def step(self, action):
        self.count += 1
        return self.env.step(action)


def log1p(env):
    return wrappers.TransformObservation(env, np.log1p, env.observation_space)


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


@pytest.mark.parametrize(
    "wrapped",
    [
        lambda: rescaled(make()),
        lambda: Counts(log1p(make())),
        lambda: wrappers.NormalizeObservation(make()),
        lambda: wrappers.FrameStackObservation(make(), 2),
        lambda: Twice(make()),
        lambda: gym.vector.SyncVectorEnv([lambda: log1p(make())]),
        lambda: wrappers.vector.NormalizeObservation(gym.make_vec("FluidSwitch-v0", 2)),
        lambda: VecMonitor(VecNormalize(DummyVecEnv([make]))),
        lambda: VecFrameStack(DummyVecEnv([make]), 2),
        lambda: DummyVecEnv([lambda: rescaled(make())]),
    ],
)
def test_make_refuses_wrappers_that_change_observations_or_actions(wrapped):
    with pytest.raises(ValueError, match="changes observations or actions"):
        policies.make("algorithm4-fast", wrapped())


def test_wrappers_in_other_processes_are_judged_by_name():
    env = gym.vector.AsyncVectorEnv([lambda: log1p(make())])
    with pytest.raises(ValueError, match="TransformObservation changes"):
        policies.make("cmu", env)
    env.close()


def test_harmless_wrappers_are_accepted_and_left_as_they_were():
    inner = Counts(wrappers.DtypeObservation(wrappers.ClipAction(make()), np.float64))
    env = wrappers.RecordEpisodeStatistics(inner)
    policy = policies.make("cmu", env)
    assert inner.count == 0
    assert play(env, policy)[0] == pytest.approx(play(make(), policies.make("cmu", make()))[0])
    assert policies.make("cmu", VecNormalize(DummyVecEnv([make]), norm_obs=False)).n == 3
    assert policies.make("random", log1p(make())).n == 3


def test_a_wrapper_that_cannot_be_tried_gives_a_warning(tmp_path):
    env = Counts(make())
    with (tmp_path / "log").open("w") as env.file, pytest.warns(match="cannot be checked"):
        policies.make("cmu", env)


def test_one_walk_goes_through_each_kind_of_wrapper():
    def names(found):
        return [type(layer).__name__ for layer in found]

    single = Counts(wrappers.NormalizeReward(log1p(make().unwrapped)))
    assert names(layers(single))[1:] == [
        "NormalizeReward",
        "TransformObservation",
        "FluidSwitchEnv",
    ]
    assert names(active_wrappers(single)) == ["TransformObservation", "Counts"]
    copies = VecMonitor(VecNormalize(DummyVecEnv([make])))
    assert names(layers(copies)) == ["VecMonitor", "VecNormalize", "DummyVecEnv"]
    copies = wrappers.vector.ClipAction(gym.make_vec("FluidSwitch-v0", 2))
    assert names(layers(copies)) == ["ClipAction", "FluidSwitchVectorEnv"]


def test_only_our_own_classes_count_as_switches():
    ids = ["FluidSwitch-v0", "FluidSwitchShaped-v0", "PacketSwitch-v0"]
    ours = [type(gym.make(one).unwrapped) for one in ids]
    assert all(map(is_switch, ours))
    assert not any(is_switch(type("MySwitchEnv", (kind,), {"__module__": "mine"})) for kind in ours)


@pytest.fixture
def namesake():
    """Makes a class that changes observations, and takes its name away after the test."""

    class Logarithm(gym.ObservationWrapper):
        def observation(self, observation):
            return np.log1p(observation)

    def named(name):
        Logarithm.__name__ = name
        return Logarithm

    yield named
    named("Logarithm")


NAMES = ["Monitor", "Meter", "Review", "TimeLimit", "DataCollector", "OtherSwitchEnv"]


@pytest.mark.parametrize("name", NAMES)
def test_a_namesake_of_a_harmless_wrapper_is_refused(name, namesake):
    kind = namesake(name)
    for env in (kind(make()), DummyVecEnv([lambda: kind(make())])):
        with pytest.raises(ValueError, match=f"{name} changes observations"):
            policies.make("cmu", env)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_namesake_in_another_process_is_not_trusted(name, namesake):
    kind = namesake(name)
    env = gym.vector.AsyncVectorEnv([lambda: kind(make())])
    with closing(env), pytest.warns(match=f"{name} cannot be checked"):
        policies.make("cmu", env)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="a new process would take seconds to start")
def test_sb3s_monitor_is_told_from_a_namesake_in_another_process(namesake):
    with closing(SubprocVecEnv([lambda: Monitor(make())], "fork")) as env:
        assert policies.make("cmu", env).n == 3 and not active_names(env)
    kind = namesake("Monitor")
    with closing(SubprocVecEnv([lambda: kind(make())], "fork")) as env:
        assert active_names(env) == {"Monitor"}


@pytest.mark.parametrize("arguments", [{}, {"n": 2, "initial_queues": np.eye(2), "dt": 10}])
def test_sticky_actions_are_refused(arguments):
    with pytest.raises(ValueError, match="StickyAction changes"):
        policies.make("cmu", wrappers.StickyAction(make(**arguments), 0.1))


class Rarely(gym.Wrapper):
    def __init__(self, env, draw):
        super().__init__(env)
        self.draw, self.own = draw, np.random.default_rng(0)

    def step(self, action):
        return self.env.step(0 * action if self.draw(self) < 1e-12 else action)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: wrappers.StickyAction(env, 1e-12),
        lambda env: wrappers.TransformAction(env, lambda a: a if a.any() else a + 1, None),
        lambda env: Rarely(env, lambda self: self.own.random()),
        lambda env: Rarely(env, lambda self: self.unwrapped.np_random.random()),
        lambda env: Rarely(env, lambda self: random.random()),
    ],
)
def test_a_wrapper_that_may_act_rarely_gives_a_warning(wrap):
    before = random.getstate()
    with pytest.warns(match="cannot be checked"):
        policies.make("cmu", wrap(make()))
    assert random.getstate() == before
