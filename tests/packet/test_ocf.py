"""Oldest cell first, against ages that are kept in plain lists from the switch's own reports."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.problems import PROBLEMS

pytestmark = pytest.mark.slow
BACKLOG = np.array([[4.0, 0, 1], [2, 2, 0], [0, 5, 3]])


class Ages:
    """The arrival slot of every packet that waits."""

    def __init__(self, queues):
        self.n, self.now = len(queues), 0
        self.times = [[-1] * int(length) for length in np.ravel(queues)]

    def check(self, served, arrivals):
        ages = np.reshape([self.now - x[0] if x else 0 for x in self.times], (self.n, self.n))
        assert (ages * served).sum() == ages[linear_sum_assignment(ages, maximize=True)].sum()
        for times, gone, new in zip(self.times, served.ravel(), arrivals.ravel(), strict=True):
            times[:] = times[int(gone) :] + [self.now] * int(new)
        self.now += 1


def play(env, policy, slots, seed=0):
    observation, _ = env.reset(seed=seed)
    ages = Ages(env.queues)
    for _ in range(slots):
        observation, *_, info = env.step(policy(observation))
        ages.check(info["rates"], info["arrivals"])
    return observation


@pytest.mark.parametrize("name", ["ocf", "ocf,ties=random,seed=0"])
@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize(
    "arguments",
    [
        {"initial_queues": BACKLOG, "arrivals": "poisson", "discount_rate": 0},
        {"initial_queues": np.zeros((6, 6)), "arrivals": "on-off", "discount_rate": 1e-8},
        {"initial_queues": BACKLOG, "discount_rate": 0.5},  # the discount underflows
    ],
)
def test_it_serves_the_greatest_total_age(name, mode, arguments):
    env = PacketSwitchEnv(action_mode=mode, load=0.95, **arguments)
    play(env, policies.make(name, env), 300)


def test_an_old_packet_goes_before_a_long_queue():
    policy, queues = policies.make("ocf", PacketSwitchEnv(n=2)), np.array([2.0, 0, 0, 0])
    policy.run(queues, np.ones(4), np.array([[0.0, 9, 0, 0], [0, 0, 0, 0]]))
    assert queues.tolist() == [0, 9, 0, 0]


@pytest.mark.parametrize(
    "arguments",
    [
        {"initial_queues": BACKLOG, "costs": np.ones((3, 3)), "traffic": "uniform"},
        {"initial_queues": BACKLOG, "discount_rate": 0},
        {
            "initial_queues": 0 * BACKLOG,
            "costs": np.ones((3, 3)),
            "traffic": "uniform",
            "discount_rate": 0,
        },
    ],
    ids=["by the discount", "by new costs", "by an empty switch"],
)
@pytest.mark.parametrize("name", ["ocf", "ocf,ties=random,seed=0"])
def test_each_sub_environment_has_its_own_ages_and_new_episodes_are_noticed(name, arguments):
    envs = gym.make_vec("PacketSwitch-v0", 3, horizon=30, **arguments)
    policy, (observations, _) = policies.make(name, envs), envs.reset(seed=0)
    for _ in range(3):
        ages = [Ages(arguments["initial_queues"]) for _ in range(3)]
        for _ in range(30):
            observations, _, _, ended, info = envs.step(policy(observations))
            for k in range(3):
                ages[k].check(info["rates"][k], info["arrivals"][k])
        assert ended.all()
        observations = envs.step(policy(observations))[0]  # this step only resets


def test_an_episode_that_it_cannot_notice_needs_a_reset():
    arguments = {"costs": np.ones((3, 3)), "traffic": "uniform", "discount_rate": 0}
    env = PacketSwitchEnv(initial_queues=BACKLOG, load=0.99, **arguments)
    policy = policies.make("ocf", env)
    play(env, policy, 100)
    with pytest.raises(ValueError, match=r"but the last action left .* call `reset\(\)`"):
        play(env, policy, 100)
    policy.reset()
    play(env, policy, 100)
    policy.predict(env.reset(seed=0)[0], episode_start=[True])


def test_asking_twice_or_a_refusal_or_a_pickle_changes_nothing():
    env = PacketSwitchEnv(initial_queues=BACKLOG)
    policy = policies.make("ocf,ties=random", env, seed=0)

    def troubled(observation):
        nonlocal policy
        action, late = policy(observation), observation.copy()
        late[-1] *= np.exp(-2 * env.discount_rate)
        with pytest.raises(ValueError, match=r"observation: its discount .* must see every slot"):
            policy(late)
        policy = pickle.loads(pickle.dumps(policy))
        assert policy(observation).tolist() == action.tolist()
        return action

    play(env, troubled, 50)


def test_another_schedulers_trajectory_is_refused():
    env = PacketSwitchEnv(initial_queues=10 * BACKLOG)
    policy, other = policies.make("ocf", env), policies.make("packet-cmu", env)
    observation, _ = env.reset(seed=0)
    with pytest.raises(ValueError, match="have each of its actions played"):
        for _ in range(20):
            policy(observation)
            observation = env.step(other(observation))[0]


@pytest.mark.parametrize(
    ("length", "message"),
    [(2**24, "cannot count arrivals"), (0.5, "whole numbers"), (np.nan, "finite"), (-1, "finite")],
)
def test_a_length_that_counts_no_packets_is_refused(length, message):
    with pytest.raises(ValueError, match=f"queues: .*{message}"):
        policies.make("ocf", PacketSwitchEnv(n=1))(np.array([length, 0.5, 1, 1], np.float32))


def test_its_memory_does_not_grow_with_the_run():
    policy, queues = policies.make("ocf", PacketSwitchEnv(n=2)), np.zeros(4)
    for arrivals in np.random.default_rng(0).poisson(0.4, (100, 500, 4)):
        policy.run(queues, np.ones(4), arrivals.astype(float))
    assert len(pickle.dumps(policy)) < 50_000  # 80,000 packets have passed


def test_a_program_may_still_register_its_own_ocf(monkeypatch):
    problem = PROBLEMS["PacketSwitch-v0"]
    monkeypatch.setattr(problem, "policies", dict(problem.policies))
    policies.register("ocf", lambda env: lambda observation: np.full(4, 0.25), "PacketSwitch-v0")
    env = PacketSwitchEnv(n=2)
    assert policies.make("ocf", env)(env.reset(seed=0)[0]).tolist() == [0.25] * 4
