"""Policies that state their wrappers. The truth is a plain loop through those wrappers."""

from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv
from support import by_cost, cli, costs, make, play

import policies

PLUGIN = """
import numpy as np
from gymnasium import wrappers
def wrap(env):
    env = wrappers.RescaleAction(env, np.float32(0), np.float32(1))
    return wrappers.TransformObservation(env, np.log1p, env.observation_space)
def act(observation): return np.tanh(observation[:9] * observation[18:27] / 3)
"""
scope = {}
exec(PLUGIN, scope)
wrap, act = scope["wrap"], scope["act"]


def truth(wrap, act, episodes=2):
    return [play(wrap(make(action_mode="priorities")), act, seed)[0] for seed in range(episodes)]


def stating(function, wrap):
    policy = partial(function)
    policy.wrap, policy.action_mode = wrap, "priorities"
    return policy


@pytest.mark.slow
def test_every_way_to_state_wrappers_gives_the_true_cost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a,b.py").write_text(PLUGIN)

    class InTheBody:
        action_mode, wrap = "priorities", scope["wrap"]

        def __call__(self, observation):
            return act(observation)

    class AsMethod(InTheBody):
        def wrap(self, env):
            return wrap(env)

    class InTheConstructor(InTheBody):
        wrap = None

        def __init__(self, env):
            self.wrap = wrap

    named = [stating(act, wrap), InTheBody, InTheBody(), AsMethod, InTheConstructor]
    named += [InTheBody().__call__, "a,b.py:act,action_mode=priorities,wrap=a,b.py:wrap"]
    named += ["a,b.py:act, wrap='a,b.py:wrap', action_mode='priorities'"]
    report = policies.evaluate(named, 2)
    assert costs(report) == [truth(wrap, act)] * len(named)
    for entry in report.to_dict()["policies"].values():
        assert entry["wrappers"] == ["RescaleAction", "TransformObservation"]
        assert entry["action_mode"] == "priorities" and entry["statistics"] is None


class Reseeds(gym.Wrapper):
    def reset(self, **_):
        return self.env.reset(seed=12345)


@pytest.mark.slow
@pytest.mark.parametrize(
    "harmless",
    [
        lambda env: wrappers.TransformReward(env, lambda reward: 0),
        wrappers.NormalizeReward,
        lambda env: Monitor(wrappers.TimeLimit(env, 3)),
        wrappers.Autoreset,
        Reseeds,
    ],
)
def test_wrappers_change_neither_cost_nor_seed_nor_length(harmless):
    plain, wrapped = costs(policies.evaluate([by_cost, stating(by_cost, harmless)], 2))
    assert wrapped == plain


def test_a_wrapper_may_take_several_steps():
    skip = partial(wrappers.MaxAndSkipObservation, skip=3)
    assert costs(policies.evaluate(stating(by_cost, skip), 2))[0] == pytest.approx(
        truth(skip, by_cost), rel=1e-12
    )


def test_running_statistics_must_be_loaded_and_are_frozen():
    with pytest.raises(ValueError, match="NormalizeObservation has seen nothing"):
        policies.evaluate(stating(by_cost, wrappers.NormalizeObservation), 1)
    trained = wrappers.NormalizeObservation(make())
    for seed in range(9):
        trained.reset(seed=seed)

    def loaded(env, frozen=False):
        env = wrappers.NormalizeObservation(env)
        env.obs_rms, env.update_running_mean = trained.obs_rms, not frozen
        return env

    def agent(observation):
        return np.tanh(observation[18:27]) / 2

    expected = truth(partial(loaded, frozen=True), agent)
    assert costs(policies.evaluate(stating(agent, loaded), 2)) == [expected]


@pytest.mark.parametrize(
    "bad",
    [lambda env: make(), lambda env: env.unwrapped, lambda env: DummyVecEnv([lambda: env]), id],
)
def test_a_wrap_that_drops_its_environment_is_refused(bad):
    with pytest.raises(ValueError, match="must return the environment that it is given"):
        policies.evaluate(stating(by_cost, bad), 1)


@pytest.mark.slow
def test_zoo_policies_take_the_options_too():
    report = policies.evaluate(["max-weight,action_mode=schedules,weighted=False"], 1, n=2)
    env = make(n=2, action_mode="schedules")
    assert costs(report) == [[play(env, policies.make("max-weight", env, weighted=False))[0]]]


def test_a_tracked_policy_keeps_its_wrappers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(PLUGIN + "def plain(o): return 2 * act(np.log1p(o)) - 1")
    names = ["packet:mine.py:act,wrap=mine.py:wrap", "packet:mine.py:plain"]
    arguments = {"env": "PacketSwitch-v0", "horizon": 200, "action_mode": "priorities"}
    report = policies.evaluate(names, 1, **arguments)
    assert costs(report)[0] == costs(report)[1] and "reset at each review" in str(report)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("cmu,action_mode=priorities", "cannot express"),
        ("cmu,action_mode=fast", "unknown name 'fast'"),
        ("cmu,wrap=log1p", "as in wrap=train.py:wrap"),
        ("cmu,wrap=none.py:wrap", "none.py: no such file"),
        ("support:by_cost,action_mode=rates", "states the action mode 'priorities'"),
        ("model.zip,mode=rates", "the only options after a file"),
        ("C:/model.zip:C:/stats.pkl", "C:/model.zip: no such file"),
    ],
)
def test_mistaken_options_are_refused(name, message):
    result = cli("benchmark", name)
    assert result.exit_code == 1 and message in result.stderr
