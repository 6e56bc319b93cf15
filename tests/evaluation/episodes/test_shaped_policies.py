"""The truth is a plain loop on FluidSwitchShaped-v0, whose return gives the gap to Algorithm 4."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
from sb3_support import train
from stable_baselines3.common.vec_env import VecNormalize
from support import cli, costs, play

import policies
from fluidswitch_env import FluidSwitchVecEnv

NAME = "FluidSwitchShaped-v0"
SHORT = {"n": 2, "max_episode_steps": 30}


def saved(report):
    return [100 * (1 - np.divide(row, report.to_dict()["algorithm4"])) for row in costs(report)]


def returns(act, wrap=lambda env: env):
    return [-play(wrap(gym.make(NAME, **SHORT)), act, seed)[0] for seed in range(2)]


def act(observation):
    return np.tanh(observation[:4] * observation[8:12])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [sb3.PPO, sb3.SAC])
@pytest.mark.parametrize("normalised", [None, False, True])
def test_a_model_trained_on_it_is_recognised(algorithm, normalised, tmp_path):
    env = FluidSwitchVecEnv(2, shaped=True, **SHORT)
    if normalised is not None:
        env = VecNormalize(env, norm_obs=normalised)
    model = train(env, algorithm)
    model.save(tmp_path / "model.zip")
    named = [model, tmp_path / "model.zip"]
    if normalised:
        with pytest.raises(ValueError, match="has no VecNormalize"):
            policies.evaluate(named[1], 2, **SHORT)
        env.save(tmp_path / "model_vecnormalize.pkl")
    else:
        named.append(algorithm.load(tmp_path / "model.zip"))
    report = policies.evaluate(named, 2, **SHORT)
    scale = env.normalize_obs if normalised else np.asarray
    truth = returns(lambda o: model.predict(scale(o), deterministic=True)[0])
    assert saved(report) == [pytest.approx(truth, abs=1e-6)] * len(named)
    assert all(entry["shaped"] for entry in report.to_dict()["policies"].values())
    assert "action mode" not in str(report)
    with pytest.raises(ValueError, match="choose the n that it was trained for, 2"):
        policies.evaluate(named[1], n=3)


def test_other_policies_can_state_that_they_expect_it(tmp_path):
    (tmp_path / "mine.py").write_text("import numpy\nact = lambda o: numpy.tanh(o[:4] * o[8:12])")
    stating, by_space = partial(act), partial(act)
    stating.shaped, by_space.observation_space = True, gym.make(NAME, n=2).observation_space

    class Late:
        def __init__(self, env):
            self.shaped = True

        def __call__(self, observation):
            return act(observation)

    named = [stating, by_space, Late, f"{tmp_path}/mine.py:act,shaped=True"]
    assert saved(policies.evaluate(named, 2, **SHORT)) == [pytest.approx(returns(act))] * 4
    report = policies.evaluate([act, "algorithm4-fast"], 2, env=NAME, **SHORT)
    assert saved(report) == [pytest.approx(returns(act)), pytest.approx([0, 0], abs=1e-4)]


def test_wrappers_go_around_it():
    wrap = partial(gym.wrappers.DelayObservation, delay=2)
    policy = partial(act)
    policy.shaped, policy.wrap = True, wrap
    assert saved(policies.evaluate(policy, 2, **SHORT)) == [pytest.approx(returns(act, wrap))]


def test_packets_can_track_it():
    packets = {"env": "PacketSwitch-v0", "horizon": 100}
    names = ["packet:equivariant", "packet:equivariant,shaped=True"]
    plain, shaped = costs(policies.evaluate(names, 1, **packets))
    assert shaped == pytest.approx(plain, rel=1e-3)
    result = cli("benchmark", "random,shaped=True", "--env", "PacketSwitch-v0")
    assert "is a fluid policy" in result.stderr
