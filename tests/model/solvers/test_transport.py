"""The network simplex method, against other ways to solve the transport problem."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment, linprog
from support import COMPAT, assert_admissible

from fluidswitch_env import best_rates, break_ties
from fluidswitch_env.model.solvers import network_simplex
from fluidswitch_env.model.solvers.spanning_tree import ROWS


def odd_cases(n, seed):
    """Every pair of an odd kind of weights and an odd kind of limits."""
    random = np.random.default_rng([n, seed])
    plain, small, coin = random.random((3, n, n))
    weights = (
        plain,
        random.integers(0, 3, (n, n)) * 1.0,
        np.zeros((n, n)),
        10.0 ** random.integers(-6, 7, (n, n)),
        np.add.outer(plain[0], plain[-1]),  # every full matching weighs the same
    )
    limits = (
        np.where(coin < 0.4, small / n, 1.0),
        (coin < 0.5) * 1.0,
        random.integers(0, 4, (n, n)) / n,
        np.where(coin < 0.2, np.inf, small * 10.0 ** random.integers(-12, 1, (n, n))),
    )
    return itertools.product(weights, limits)


def exact_best_rates(weights, limits):
    """In fractions: send flow along the heaviest path with room, for as long as it gains."""
    n = len(weights)
    room = {("source", i): 1 for i in range(n)} | {(n + j, "sink"): 1 for j in range(n)}
    gain = dict.fromkeys(room, 0)
    for i, j in np.ndindex(n, n):
        room[i, n + j], gain[i, n + j] = Fraction(min(limits[i, j], 1)), Fraction(weights[i, j])
    for a, b in list(room):
        room[b, a], gain[b, a] = 0, -gain[a, b]
    while True:
        best, before = {"source": (0, [])}, None
        while best != before:
            before = dict(best)
            for a, b in room:
                if room[a, b] and a in best and best[a][0] + gain[a, b] > best.get(b, [-9 * n])[0]:
                    best[b] = best[a][0] + gain[a, b], [*best[a][1], (a, b)]
        total, path = best.get("sink", (0, []))
        if total <= 0:
            return [[float(room[n + j, i]) for j in range(n)] for i in range(n)]
        amount = min(room[arc] for arc in path)
        for a, b in path:
            room[a, b] -= amount
            room[b, a] += amount


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 4, 6])
def test_the_rates_are_those_of_exact_arithmetic(n):
    for seed in range(2):
        for weights, limits in odd_cases(n, seed):
            exact = exact_best_rates(break_ties(weights), limits)
            np.testing.assert_allclose(best_rates(weights, limits), exact, rtol=0, atol=1e-15)


@pytest.mark.parametrize("n", [2, 3, 5, 9, 16, 33])
def test_the_rates_are_those_that_release_2_found_by_shortest_paths(n):
    with np.load(COMPAT / "release2" / "best_rates.npz") as stored:
        released = stored[str(n)]
    rates = [best_rates(*case) for case in odd_cases(n, 0)]
    np.testing.assert_allclose(rates, released, rtol=0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("n", [1, 2, 3, 7, 12, 30])
def test_the_weight_is_that_of_highs_and_nothing_usable_is_idle(n):
    ports = np.vstack([np.kron(np.eye(n), np.ones(n)), np.kron(np.ones(n), np.eye(n))])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    for weights, limits in itertools.chain(odd_cases(n, 0), odd_cases(n, 1)):
        rates, shares = best_rates(weights, limits), weights / (weights.max() or 1)
        bounds = [(0, limit) for limit in limits.flat]
        best = linprog(-shares.ravel(), ports, np.ones(2 * n), bounds=bounds, options=tight)
        assert_admissible(rates, limits)
        assert best.success and np.vdot(shares, rates) == pytest.approx(-best.fun, abs=1e-8)
        room = np.minimum(1 - rates.sum(axis=1)[:, None], 1 - rates.sum(axis=0))
        assert np.minimum(room, limits - rates).max() < 1e-12


@pytest.mark.parametrize("kind", ["random", "products"])
def test_whole_numbers_do_not_overflow_at_the_largest_size(kind):
    random = np.random.default_rng(0).random((256, 256))
    weights = random if kind == "random" else np.outer(random[0], random[1])
    expected = np.zeros((256, 256))
    expected[linear_sum_assignment(break_ties(weights), maximize=True)] = 1
    assert np.array_equal(best_rates(weights, np.ones((256, 256))), expected)


@pytest.mark.slow
@pytest.mark.parametrize("tied", [False, True])
def test_a_repair_gives_the_best_rates_or_on_a_tie_gives_up(tied):
    random, outcomes = np.random.default_rng(0), set()
    for n in [2, 3, 5, 8] * 10:
        weights = random.integers(1, 3, n * n) / 2 if tied else random.random(n * n)
        limits, rates = np.ones(n * n), np.empty(n * n)
        arcs, tree = np.empty((2, n * n), np.int64), np.empty((ROWS, 2 * n + 2), np.int64)
        network_simplex.solve(n, weights, limits, arcs, tree)
        network_simplex.write_rates(n, limits, arcs, tree, rates)
        while (rates * (limits == 1)).any():
            queue = np.argmax(rates * (limits == 1))
            network_simplex.change_limit(n, queue, random.random() / n, limits, tree)
            repaired = network_simplex.repair(n, limits, arcs, tree)
            outcomes.add(repaired)
            if not repaired:
                network_simplex.solve(n, weights, limits, arcs, tree)
            network_simplex.write_rates(n, limits, arcs, tree, rates)
            best = best_rates(weights.reshape(n, n), limits.reshape(n, n))
            assert_admissible(rates.reshape(n, n), limits.reshape(n, n))
            assert weights @ rates == pytest.approx(weights @ best.ravel(), abs=1e-8)
    assert outcomes == ({True, False} if tied else {True})
