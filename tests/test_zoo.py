import pickle

import gymnasium as gym
import numpy as np
import pytest
from support import PAPER, drawn, make, play

import policies
from policies.base import RatesPolicy
from policies.problems import PROBLEMS
from policies.zoo import is_shipped


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in policies.names() if name != "random"])
def test_a_policy_forgets_pickles_and_takes_batches(name):
    env = make()
    used = policies.make(name, env)
    play(env, used, seed=7)
    expected = play(env, policies.make(name, env), seed=1)[0]
    assert play(env, pickle.loads(pickle.dumps(used)), seed=1)[0] == expected
    assert play(env, used, seed=1)[0] == expected
    batch = np.array([env.reset(seed=seed)[0] for seed in range(3)])
    actions, state = used.predict(batch, deterministic=True)
    assert state is None and all(action in env.action_space for action in actions)
    assert (actions == [policies.make(name, env)(row) for row in batch]).all()


@pytest.mark.slow
@pytest.mark.parametrize(("name", "mode"), [("cmu", "schedules"), ("equivariant", "priorities")])
def test_other_modes_serve_the_same(name, mode):
    costs = [play(env, policies.make(name, env))[0] for env in (make(), make(action_mode=mode))]
    assert costs[0] == pytest.approx(costs[1], rel=1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: policies.make("best", make()), "unknown policy 'best'.*max-weight"),
        (lambda: policies.make("cmu", make(action_mode="matching")), "'matching' cannot express"),
        (lambda: policies.make("cmu", make())(np.ones(13)), "expected 28 numbers"),
        (lambda: policies.make("cmu", make())(-np.ones(28)), "not a normalised one"),
        (lambda: policies.make("optimal", make(n=65)), "up to n = 64"),
        (lambda: policies.make("cmu", None), "env: expected"),
        (lambda: policies.solve("random", PAPER), "choose one of algorithm4"),
        (lambda: policies.solve("optimal", PAPER, tolerance=0), "tolerance"),
        (lambda: policies.critical_threshold(drawn(0, n=6)), "at most 5"),
        (lambda: policies.register("cmu", print), "already in the zoo"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_name_that_the_zoo_took_later_can_still_be_registered_once():
    policies.register("ppo-equivariant", lambda env: lambda _: "mine")
    assert policies.make("ppo-equivariant", make())(None) == "mine"
    with pytest.raises(ValueError, match="already in the zoo"):
        policies.register("ppo-equivariant", print)


def packets():
    return gym.make("PacketSwitch-v0", n=2)


def test_registering_a_name_for_one_switch_leaves_the_other_switchs_policy():
    shipped = type(policies.make("lpf", packets()))
    policies.register("lpf", lambda env: lambda _: "fluid")
    assert policies.make("lpf", make())(None) == "fluid"
    assert type(policies.make("lpf", packets())) is shipped
    assert is_shipped("lpf", PROBLEMS["PacketSwitch-v0"])
    assert not is_shipped("lpf", PROBLEMS["FluidSwitch-v0"])
    policies.register("lpf", lambda env: lambda _: "packet", "PacketSwitch-v0")
    assert [policies.make("lpf", env)(None) for env in (make(), packets())] == ["fluid", "packet"]


@pytest.mark.parametrize(
    ("text", "name", "options"),
    [
        ("lpf,weighted=True", "lpf", {"weighted": True}),
        ("pim,iterations=1, seed=4", "pim", {"iterations": 1, "seed": 4}),
        (
            "packet:max-weight,weighted=False,review=3",
            "packet:max-weight",
            {"weighted": False, "review": 3},
        ),
    ],
)
@pytest.mark.slow
def test_options_may_follow_the_name(text, name, options):
    def actions(name, **options):
        env = gym.make("PacketSwitch-v0", n=3, action_mode="matching")
        policy, observation, taken = policies.make(name, env, **options), env.reset(seed=0)[0], []
        if "seed" not in text:
            policy.reset(0)
        for _ in range(40):
            taken.append(policy(observation).tolist())
            observation = env.step(taken[-1])[0]
        return taken

    assert actions(text) == actions(name, **options) != actions(name)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("lpf,weighted=True", {"weighted": False}, "keep one"),
        ("lpf,weighted", {}, "write options as in"),
        ("lpf,wieghted=True", {}, "did you mean 'weighted'"),
        ("lpf", {"wieghted": True}, "did you mean 'weighted'"),
        ("lpf,action_mode=matching", {}, "make the environment that way"),
    ],
)
def test_bad_options_are_named(name, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        policies.make(name, packets(), **options)


class Counter:
    def __init__(self, env):
        self.count, self.seeds = 0, []

    def reset(self, seed=None):
        self.count = 0
        self.seeds.append(seed)

    def __call__(self, observation):
        self.count += 1
        return np.full(9, self.count / 10)


class Recurrent:
    def __init__(self, env):
        pass

    def predict(self, observation, state=None):
        count = (state or 0) + 1
        return np.full(9, count / 10), count


class CountingRates(RatesPolicy):
    def reset(self, seed=None):
        self.count = 0

    def rates(self, state, copy):
        self.count += 1
        return np.full((3, 3), self.count / 10)


@pytest.mark.parametrize(
    "factory", [Counter, Recurrent, CountingRates, lambda env: Counter(env).__call__]
)
@pytest.mark.parametrize("batch", [False, True])
def test_predict_resets_a_registered_policy_at_an_episodes_start(factory, batch):
    policies.register("counter", factory)
    env = make()
    policy, observation = policies.make("counter", env), env.reset(seed=0)[0]
    shown, starts = observation[None] if batch else observation, [True, False, False, True, False]
    found = [policy.predict(shown, episode_start=np.array([one]))[0].max() for one in starts]
    assert found == pytest.approx([0.1, 0.2, 0.3, 0.1, 0.2])


def test_predict_keeps_a_seed_just_given_and_warns_of_a_shared_state():
    policies.register("counter", Counter)
    policy = policies.make("counter", make())
    policy.reset(5)
    policy.predict(np.ones(28), episode_start=True)
    with pytest.warns(match="one state for all 2 sub-environments"):
        policy.predict(np.ones((2, 28)), episode_start=[True, False])
    assert policy.policy.seeds == [5]


@pytest.mark.slow
def test_predict_resets_a_registered_policy_that_is_tracked():
    counter, env = Counter(None), gym.make("PacketSwitch-v0")
    policies.register("counter", lambda env: counter)
    policy, observation = policies.make("packet:counter", env, review=1), env.reset(seed=0)[0]
    for start in (True, False, False, True, False):
        policy.predict(observation, episode_start=start)
    assert counter.count == 2
