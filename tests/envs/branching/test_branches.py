import copy
import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from fluidswitch_env import Branches, FluidSwitchEnv, PacketSwitchEnv

FLUID = [("FluidSwitch-v0", mode) for mode in ("rates", "priorities", "schedules", "matching")]
KINDS = ["bernoulli", "poisson", "one-per-input", "on-off"]


def under_way(name="FluidSwitch-v0", steps=3, seed=0, **arguments):
    env = gym.make(name, **arguments)
    env.reset(seed=seed)
    env.action_space.seed(1)
    for _ in range(steps):
        env.step(env.action_space.sample())
    return env


def sampled(env, count):
    return np.array([env.action_space.sample() for _ in range(count)])


def arrivals(branches, slots, n=2, action=1.0):
    actions = np.full((len(branches), n * n), action)
    return np.array([branches.step(actions)[4]["arrivals"] for _ in range(slots)])


@pytest.mark.parametrize("discounted", [True, False])
@pytest.mark.parametrize(("name", "mode"), [*FLUID, ("FluidSwitchShaped-v0", "priorities")])
def test_a_fluid_branch_steps_as_a_deep_copy_of_its_environment(name, mode, discounted):
    env = under_way(name, action_mode=mode, discount_in_reward=discounted, max_episode_steps=8)
    before = env.unwrapped._snapshot()
    branches, copies = Branches.of(env, 3), [copy.deepcopy(env) for _ in range(3)]
    for _ in range(5):
        actions = sampled(env, 3)
        *results, info = branches.step(actions)
        for k, each in enumerate(copies):
            *expected, its_info = each.step(actions[k])
            for result, value in zip(results, expected, strict=True):
                np.testing.assert_array_equal(result[k], value)
            np.testing.assert_array_equal(info["rates"][k], its_info["rates"])
    assert results[3].all() and branches.ended.all()
    np.testing.assert_array_equal(branches.observations, results[0])
    assert env.unwrapped._snapshot() == before


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_packet_branch_steps_as_its_environment_would_on_those_arrivals(kind, mode):
    env = under_way("PacketSwitch-v0", arrivals=kind, action_mode=mode, horizon=9, scale=2)
    before = env.unwrapped._snapshot()
    branches, twin = Branches.of(env, 2, seed=5), copy.deepcopy(env)
    source = twin.unwrapped._arrivals
    for _ in range(6):
        actions = sampled(env, 2)
        *results, info = branches.step(actions)
        source.blocks[0, source.used[0]] = info["arrivals"][1].ravel()
        *expected, its_info = twin.step(actions[1])
        for result, value in zip(results, expected, strict=True):
            np.testing.assert_array_equal(result[1], value)
        np.testing.assert_array_equal(info["rates"][1], its_info["rates"])
    assert results[3].all() and env.unwrapped._snapshot() == before


@pytest.mark.parametrize("kind", KINDS)
def test_packet_branches_draw_each_queues_rate(kind):
    rates = np.array([[0.5, 0.1], [0.0, 0.7]])
    env = under_way("PacketSwitch-v0", 0, arrival_rates=rates, arrivals=kind)
    means = arrivals(Branches.of(env, 4000, seed=0), 20).mean(axis=0)
    assert (abs(means.mean(axis=0) - rates) <= 4 * means.std(axis=0) / 4000**0.5).all()


def test_a_burst_goes_on_in_a_branch_by_the_last_slot_alone():
    env = under_way("PacketSwitch-v0", 0, arrival_rates=[[0.5]], arrivals="on-off", burst=4)
    seen = set()
    for seed in range(30):
        busy = env.step([1.0])[4]["arrivals"].item()
        starts = 0.5 / (0.5 + 4 * 0.5)
        share = arrivals(Branches.of(env, 4000, seed), 1, n=1).mean()
        assert share == pytest.approx(0.75 + 0.25 * starts if busy else starts, abs=0.03)
        seen.add(busy)
    assert seen == {0, 1}


@pytest.mark.parametrize("kind", KINDS)
def test_arrivals_follow_the_seed_alone_and_copies_share_them(kind):
    setting = {"n": 2, "traffic": "uniform", "arrivals": kind}
    env, other = (under_way("PacketSwitch-v0", 0, seed, **setting) for seed in (7, 8))
    branches = Branches.of(env, 3, seed=7)
    copies = branches[[2, 2, 0]]
    drawn = arrivals(branches, 200)
    np.testing.assert_array_equal(arrivals(Branches.of(other, 3, seed=7), 200, action=-1), drawn)
    np.testing.assert_array_equal(arrivals(copies, 200), drawn[:, [2, 2, 0]])
    own = np.array([env.step(np.ones(4))[4]["arrivals"] for _ in range(200)])
    assert len({each.tobytes() for each in (own, *drawn.swapaxes(0, 1))}) == 4


def test_a_branch_with_the_environments_seed_does_not_see_its_future_shifted():
    env = under_way("PacketSwitch-v0", 0, seed=7, arrival_rates=[[0.5]])
    drawn = arrivals(Branches.of(env, 1, seed=7), 300, n=1).astype(np.uint8).tobytes()
    own = np.array([env.step([1.0])[4]["arrivals"] for _ in range(60)], np.uint8).tobytes()
    assert own not in drawn


def test_steps_of_different_lengths_add_up_to_the_integral():
    matrices = {"initial_queues": [[10]], "arrival_rates": [[0.5]], "costs": [[2]]}
    branches = Branches.of(under_way(steps=0, discount_rate=0.05, dt=2.5, **matrices))
    cost = -sum(branches.step([[1.0]], dt=dt)[1] for dt in (1.0, 6.0, None))
    # The integral of 2 (10 − t/2) e^(−t/20) is 20 t e^(−t/20).
    assert cost == pytest.approx(20 * 9.5 * math.exp(-9.5 / 20), rel=1e-12)
    assert branches.state.discount == pytest.approx(math.exp(-9.5 / 20), rel=1e-12)


def test_a_branch_that_has_ended_stands_still():
    env = under_way(steps=0, initial_queues=[[1]], arrival_rates=[[0.5]], dt=2)
    branches = Branches.of(env, 2)
    assert branches.step([[1.0], [0.0]])[2].tolist() == [True, False]
    observations, rewards, terminated, _, _ = branches.step([[np.nan], [0.0]])
    assert observations[:, 0].tolist() == [0, 3] and terminated.tolist() == [True, False]
    assert rewards[0] == 0 > rewards[1]
    env.step([1.0])
    assert Branches.of(env).ended.all()


def test_copies_and_unmarked_branches_stay_as_they_were():
    branches = Branches.of(under_way(), 3)
    start, copies = branches.observations, branches[[1, 1, 1]]
    actions = np.array([np.ones(9), np.full(9, np.nan), np.ones(9)])
    observations, rewards, *_ = copies.step(actions, mask=[True, False, True])
    np.testing.assert_array_equal(branches.observations, start)
    np.testing.assert_array_equal(observations[1], start[1])
    assert rewards[0] == rewards[2] < rewards[1] == 0
    assert [len(branches[index]) for index in (0, slice(1, None), [False] * 3)] == [1, 2, 0]
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(copies)).observations, observations)


@pytest.mark.parametrize("name", ["FluidSwitch-v0", "FluidSwitchShaped-v0", "PacketSwitch-v0"])
def test_each_copy_of_a_vector_environment_gets_its_branches(name):
    envs = gym.make_vec(name, 3, max_episode_steps=2)
    envs.reset(seed=0)
    actions = envs.action_space.sample()
    observations = envs.step(actions)[0]
    branches = Branches.of(envs, 2)
    np.testing.assert_array_equal(branches.observations, observations.repeat(2, axis=0))
    _, rewards, _, truncated, _ = branches.step(actions.repeat(2, axis=0))
    np.testing.assert_array_equal(rewards, envs.step(actions)[1].repeat(2))
    assert truncated.all()


def test_bad_input_is_refused_before_anything_moves():
    branches, actions = Branches.of(under_way(), 3), np.ones((3, 9))
    start = branches.observations
    for wrong, keywords, message in [
        (actions * [[1], [1], [np.nan]], {}, "action"),
        (actions[0], {}, r"expected shape \(3, 9\)"),
        (actions, {"dt": 0}, "dt"),
        (actions, {"mask": [0, 1, 2]}, "3 booleans"),
    ]:
        with pytest.raises(ValueError, match=message):
            branches.step(wrong, **keywords)
    np.testing.assert_array_equal(branches.observations, start)
    for name in ("PacketSwitch-v0", "FluidSwitchShaped-v0"):
        with pytest.raises(ValueError, match="dt: only branches of FluidSwitch-v0"):
            Branches.of(under_way(name), 3).step(actions, dt=2)


def test_what_a_branch_would_not_step_alike_is_refused():
    class Slower(FluidSwitchEnv):
        def step(self, action):
            return super().step(action / 2)

    for env, message in [
        (gym.wrappers.ClipReward(under_way(), 0, 1), "ClipReward. Pass env.unwrapped"),
        (Slower(), "step of its own"),
        (gym.make("CartPole-v1"), "one of our environments"),
        (gym.make_vec("FluidSwitch-v0", 2, "sync"), "natively"),
    ]:
        with pytest.raises(ValueError, match=message):
            Branches.of(env)
    with pytest.raises(ResetNeeded):
        Branches.of(PacketSwitchEnv())
    with pytest.raises(ValueError, match="count"):
        Branches.of(under_way(), 10**9)
