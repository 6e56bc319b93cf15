"""Each scheduler against what its paper proves, and against a slow, obvious version."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import policies
from fluidswitch_env import PacketSwitchEnv
from policies.packet.kernels.serena import merge


def make(name, n, **options):
    policy = policies.make(name, PacketSwitchEnv(n=n, action_mode="matching"), **options)
    policy.reset(0)
    return policy


def served(policy, queues):
    """The 0/1 matrix of one slot's departures."""
    after = queues.astype(float).ravel()
    policy.run(after, np.ones_like(after), np.zeros((1, after.size)))
    departures = queues - after.reshape(queues.shape)
    assert after.min() >= 0 and max(departures.sum(0).max(), departures.sum(1).max()) <= 1
    return departures


def random_queues(random, n):
    return random.integers(1, 6, (n, n)) * (random.random((n, n)) < random.random())


def most(weights):
    return weights[linear_sum_assignment(weights, maximize=True)].sum()


def after(policy, arrivals):
    """Packets held at the end, from an empty switch."""
    queues = np.zeros(arrivals.shape[1])
    policy.run(queues, np.ones_like(queues), arrivals.astype(float))
    return queues.sum()


@pytest.mark.parametrize("n", [2, 3, 7, 20])
def test_lpf_has_the_largest_size_and_the_most_port_weight(n):
    random, policy = np.random.default_rng(n), make("lpf", n)
    for _ in range(300):
        queues = random_queues(random, n) ** random.integers(1, 7)
        weights = np.add.outer(queues.sum(1), queues.sum(0)) * (queues > 0)
        departures = served(policy, queues)
        assert departures.sum() == most(queues > 0)
        assert (departures * weights).sum() == most(weights)


@pytest.mark.parametrize(("n", "iterations"), [(2, 1), (5, 1), (5, 2), (5, 5), (70, 3)])
def test_islip_is_request_grant_and_accept(n, iterations):
    random, policy = np.random.default_rng(n), make("islip", n, iterations=iterations)
    grant_from, accept_from = [0] * n, [0] * n
    for _ in range(2000 // n):
        queues, expected = random_queues(random, n), np.zeros((n, n))
        for iteration in range(iterations):
            requests = (queues > 0) & np.outer(expected.sum(1) == 0, expected.sum(0) == 0)
            grants = np.zeros((n, n), bool)
            for j in np.flatnonzero(requests.any(0)):
                i = min(np.flatnonzero(requests[:, j]), key=lambda i: (i - grant_from[j]) % n)
                grants[i, j] = True
            for i in np.flatnonzero(grants.any(1)):
                j = min(np.flatnonzero(grants[i]), key=lambda j: (j - accept_from[i]) % n)
                expected[i, j] = 1
                if iteration == 0:
                    grant_from[j], accept_from[i] = i + 1, j + 1
        assert served(policy, queues).tolist() == expected.tolist()


@pytest.mark.parametrize("n", [2, 4, 16])
def test_one_round_of_pim_saturates_at_its_formula_and_favours_no_queue(n):
    slots, queues = 20_000, np.full(n * n, 1e6)
    make("pim", n, iterations=1).run(queues, np.ones(n * n), np.zeros((slots, n * n)))
    throughput = 1 - (1 - 1 / n) ** n
    assert (1e6 - queues).sum() / (n * slots) == pytest.approx(throughput, rel=0.01)
    each = slots * throughput / n
    assert 1e6 - queues == pytest.approx(each, abs=5 * math.sqrt(each))


@pytest.mark.slow
@pytest.mark.parametrize("density", [0.2, 1])
def test_pim_resolves_three_quarters_of_the_requests_a_round_so_needs_log_n_rounds(density):
    n, left = 16, []
    queues = 1 * (np.random.default_rng(0).random((n, n)) < density)
    for rounds in range(1, n + 1):
        policy = make("pim", n, iterations=rounds)
        slots = [served(policy, queues) for _ in range(200)]
        left.append([queues[np.ix_(d.sum(1) == 0, d.sum(0) == 0)].sum() for d in slots])
    assert all(np.mean(left[k]) <= queues.sum() / 4 ** (k + 1) for k in range(3))
    # A further round is needed whenever requests are left.
    assert 1 + np.mean(np.array(left) > 0, axis=1).sum() <= math.log2(n) + 4 / 3
    assert max(left[-1]) == 0


@pytest.mark.parametrize("n", [1, 2, 4, 6])
def test_serenas_merge_is_the_heaviest_matching_within_the_two(n):
    random, inputs = np.random.default_rng(n), np.arange(n)
    for _ in range(100):
        weights = random_queues(random, n).astype(float)
        old, fresh = random.permutation(n), random.permutation(n)
        merged = old.copy()
        merge(weights.ravel(), merged, fresh, np.empty(n, np.int64))
        mixes = itertools.product(*zip(old, fresh, strict=True))
        matchings = [mix for mix in mixes if len(set(mix)) == n]  # `old` and `fresh` among them
        assert tuple(merged) in matchings
        assert weights[inputs, merged].sum() == max(weights[inputs, m].sum() for m in matchings)


def test_serena_finds_a_heavy_queue_through_its_arrival():
    policy = make("serena", 3)
    assert served(policy, np.diag([9, 9, 9])).tolist() == np.eye(3).tolist()
    # Inputs 0 and 1 have arrivals for output 2, which takes the longer. Input 2's is for output 1.
    queues = np.array([[8, 0, 1], [0, 8, 20], [0, 1, 8]])
    assert served(policy, queues).tolist() == [[1, 0, 0], [0, 0, 1], [0, 1, 0]]


def test_serena_sustains_diagonal_traffic_that_islip_cannot():
    n, slots = 8, 50_000
    rates = 0.95 * (2 * np.eye(n) + np.roll(np.eye(n), 1, axis=1)).ravel() / 3
    arrivals = np.random.default_rng(0).random((slots, n * n)) < rates
    assert after(make("serena", n), arrivals) < 0.002 * arrivals.sum()
    assert after(make("islip", n), arrivals) > 0.02 * arrivals.sum()


def qps_chances(queues):
    """Each queue's chance of service in one round, over all proposals."""
    n, chances = len(queues), np.zeros(queues.shape)
    shares = queues / queues.sum(1, keepdims=True)
    for proposals in itertools.product(range(n), repeat=n):
        offered = queues * np.eye(n)[list(proposals)]
        best = (offered > 0) & (offered == offered.max(0))
        chances += shares[range(n), proposals].prod() * best / np.maximum(best.sum(0), 1)
    return chances


@pytest.mark.slow
@pytest.mark.parametrize(
    "queues", [np.ones((3, 3)), [[5, 1, 0], [5, 2, 2], [1, 0, 9]], [[1, 2], [3, 40]]]
)
def test_qps_samples_by_length_and_meets_the_weak_departure_inequality(queues):
    queues, draws, means = np.array(queues), 3000, []
    for rounds in (1, 3):
        policy = make("qps", len(queues), iterations=rounds)
        mean = np.mean([served(policy, queues) for _ in range(draws)], axis=0)
        # Σ q_ij·E[departures that share a port with (i, j)] ≥ Σ q_ij
        assert (queues * (np.add.outer(mean.sum(1), mean.sum(0)) - mean)).sum() >= queues.sum()
        means.append(mean)
    assert means[0] == pytest.approx(qps_chances(queues), abs=4 * 0.5 / math.sqrt(draws))
    assert means[1].sum() > means[0].sum()


@pytest.mark.parametrize("name", ["pim", "qps"])
def test_random_schedulers_repeat_from_their_seed(name):
    def matchings(policy):
        return [served(policy, np.ones((4, 4))).tolist() for _ in range(20)]

    policy = make(name, 4)
    first = matchings(policy)
    assert first == matchings(
        policies.make(name, PacketSwitchEnv(n=4, action_mode="matching"), seed=0)
    )
    policy.reset()
    assert matchings(policy) != first
    policy.reset(1)
    assert matchings(policy) != first
    policy.reset(0)
    assert matchings(policy) == first
