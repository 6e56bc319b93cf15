"""The seed that a policy's `reset` gets."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import costs, play

import policies
from policies.classic.random import Random

PACKETS = {"n": 2, "horizon": 40, "scale": 1}


@pytest.mark.parametrize("form", ["plain", "subclass", "tracked"])
def test_a_policys_draws_are_neither_the_environments_nor_the_action_spaces(form):
    draws = []

    class Plain:
        def __init__(self, env):
            self.space = env.action_space

        def reset(self, seed):
            draws.append(np.random.default_rng(seed).random())
            draws.append(self.space.np_random.random())

        def __call__(self, observation):
            return np.ones(4)

    class Subclass(Plain, Random):
        def __init__(self, env):
            Random.__init__(self, env)
            Plain.__init__(self, env)

    if form == "tracked":
        policies.register("drawing", Plain)
        policies.evaluate("packet:drawing", 3, env="PacketSwitch-v0", **PACKETS)
    else:
        policies.evaluate(Plain if form == "plain" else Subclass, 3, n=2, max_episode_steps=1)
    environments = [np.random.default_rng(seed).random() for seed in range(3)]
    assert len(set(draws + environments)) == 9


@pytest.mark.slow
@pytest.mark.parametrize("name", ["random", "pim", "packet:random"])
def test_the_zoo_plays_from_the_episodes_seed_however_it_is_passed(name):
    env = gym.make("PacketSwitch-v0", **PACKETS)
    policy, truth = policies.make(name, env), []
    for seed in range(2):
        policy.reset(seed)
        truth.append(play(env, policy, seed)[0])

    class Around:
        def reset(self, seed):
            policy.reset(pickle.loads(pickle.dumps(copy.deepcopy(seed))))

        def __call__(self, observation):
            return policy(observation)

    named = [name, policy, policy.__call__, Around]
    report = policies.evaluate(named, 2, env="PacketSwitch-v0", **PACKETS)
    assert costs(report) == [pytest.approx(truth, rel=1e-12)] * 4
