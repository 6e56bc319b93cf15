"""`ties=random`: a heaviest matching all the same, and no port favoured."""

import pickle
from collections import Counter
from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest
from scipy.stats import chisquare

import policies
from fluidswitch_env import PacketSwitchEnv

NAMES = ["packet-max-weight", "packet-cmu", "lpf", "lpf,weighted=True", "packet-learned", "ocf"]


def make(name, n, mode="matching", **options):
    return policies.make(f"{name},ties=random", PacketSwitchEnv(n=n, action_mode=mode), **options)


def observation(queues, costs=1):
    queues = np.asarray(queues, float)
    parts = queues, np.full(queues.shape, 0.5 / len(queues)), np.broadcast_to(costs, queues.shape)
    return np.append(parts, 1).astype(np.float32)


def afresh(policy, seen):
    return policy.predict(seen, episode_start=[True])[0].tolist()


def exact_weights(name, queues, costs):
    q, c = queues.astype(int).astype(object), np.vectorize(Fraction)(costs.astype(float))
    if name == "lpf":
        c = np.ones_like(q)
    if name.startswith("lpf"):
        weights = np.zeros_like(q)
        for i, j in np.ndindex(q.shape):
            weights[i, j] = (
                np.minimum(c[i], c[i, j]) @ q[i] + np.minimum(c[:, j], c[i, j]) @ q[:, j]
            )
        return weights * (q > 0)
    return c * (q if name == "packet-max-weight" else (q > 0))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES[:4])
@pytest.mark.parametrize("mode", ["priorities", "matching"])
def test_the_matching_is_a_heaviest_in_exact_arithmetic_and_leaves_no_pair_idle(name, mode):
    random, policy = np.random.default_rng(0), make(name, 4, mode, seed=0)
    for _ in range(100):
        queues = random.integers(0, 3, (4, 4))
        costs = random.choice([0, 1, 1, 2, 2**40], (4, 4))  # the fixed rule takes 1 and 2 for a tie
        action = policy(observation(queues, costs))
        served = np.eye(5)[action, :4] > 0 if mode == "matching" else action.reshape(4, 4) > 0
        weights = exact_weights(name, queues, costs)
        best = max(weights[range(4), outputs].sum() for outputs in permutations(range(4)))
        assert weights[served].sum() == best
        assert not queues[np.ix_(~served.any(axis=1), ~served.any(axis=0))].any()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    ("queues", "matchings"),
    [
        (np.full((3, 3), 7), 6),
        ([[3, 3, 3], [0, 0, 0], [0, 0, 0]], 3),
        ([[3, 0, 0], [3, 0, 0], [3, 0, 0]], 3),
        (1 - np.eye(3), 2),
    ],
)
def test_matchings_that_differ_only_by_the_ports_numbers_are_equally_likely(
    name, queues, matchings
):
    policy, seen = make(name, 3, seed=0), observation(queues, 0.3)
    counts = Counter(tuple(afresh(policy, seen)) for _ in range(600))
    assert len(counts) == matchings and chisquare(list(counts.values())).pvalue > 1e-4


@pytest.mark.slow
def test_rounding_hides_no_tie_in_a_large_switch():
    # Every full matching of a(i) + b(j) weighs the same, but the scaled weights are rounded.
    random, n = np.random.default_rng(0), 24
    seen = observation(random.integers(1, 999, (n, 1)) + random.integers(1, 999, n), 0.3)
    policy = make("packet-max-weight", n, seed=0)
    counts = sum(np.eye(n)[policy(seen)] for _ in range(1200))
    assert counts.min() > 0 and chisquare(counts.ravel()).pvalue > 1e-4


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_seed_repeats_the_draws_and_a_pickle_goes_on_with_them(name):
    def draws(policy):
        return [afresh(policy, observation(np.ones((4, 4)))) for _ in range(10)]

    first, policy = draws(make(name, 4, seed=3)), make(name, 4)
    assert draws(policy) != first != draws(make(name, 4, seed=4))
    policy.reset(3)
    assert draws(policy) == first
    policy.reset()
    assert draws(pickle.loads(pickle.dumps(policy))) == draws(policy) != first


@pytest.mark.slow
def test_the_draws_leave_the_arrivals_alone():
    arrivals = []
    for name in ("lpf", "lpf,ties=random,seed=0"):
        env = PacketSwitchEnv(n=3, initial_queues=np.zeros((3, 3)))
        policy, (seen, _) = policies.make(name, env), env.reset(seed=0)
        for _ in range(200):
            seen, *_, info = env.step(policy(seen))
            arrivals.append(info["arrivals"].tolist())
    assert arrivals[:200] == arrivals[200:]


@pytest.mark.parametrize("name", NAMES)
def test_the_repr_names_random_ties_only(name):
    assert "ties='random'" in repr(make(name, 2))
    assert "ties" not in repr(policies.make(name, PacketSwitchEnv(n=2))).partition("n=2")[0]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("lpf,ties=randm", "ties: expected 'fixed' or 'random', found 'randm'"),
        ("packet-cmu,ties=True", "ties: expected 'fixed' or 'random'"),
        ("packet-learned,seed=1", "seed: fixed ties draw nothing; add ties=random"),
        ("lpf,ties=random,seed=-1", "seed: "),
    ],
)
def test_bad_options_are_refused(name, message):
    with pytest.raises(ValueError, match=message):
        policies.make(name, PacketSwitchEnv(n=2))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("mode", ["priorities", "matching"])
def test_a_run_draws_what_stepping_draws_in_either_mode(name, mode):
    env = PacketSwitchEnv(action_mode=mode, costs=np.ones((4, 4)), initial_queues=np.ones((4, 4)))
    policy, (seen, _) = policies.make(name, env, ties="random", seed=1), env.reset(seed=0)
    arrivals, held, queues = [], 0, np.ones(16)
    for _ in range(200):
        held += env.queues.sum()
        seen, *_, info = env.step(policy(seen))
        arrivals.append(info["arrivals"].ravel())
    policy.reset(1)
    assert policy.run(queues, np.ones(16), np.array(arrivals))[1] == held
    assert queues.tolist() == env.queues.ravel().tolist()
