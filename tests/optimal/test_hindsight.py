from functools import cache
from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from fluidswitch_env import Instance, PacketSwitchEnv
from fluidswitch_env.traffic.bursts import bursty_trace
from policies.optimal.hindsight import bound
from policies.optimal.hindsight.bound import hindsight_bound
from policies.optimal.hindsight.program import HindsightProgram, dual_bound, feasible_cost


def episode(seed, **arguments):
    """The instance, the arrivals that stepping gives, and each slot's weight by quadrature."""
    env = PacketSwitchEnv(**arguments)
    env.reset(seed=seed)
    steps = (env.step(np.zeros(env.n**2)) for _ in range(env.horizon))
    arrivals = np.array([step[4]["arrivals"].ravel() for step in steps])
    nodes, shares = np.polynomial.legendre.leggauss(20)
    times = np.arange(env.horizon)[:, None] + (nodes + 1) / 2
    return env.instance, arrivals, np.exp(-env.discount_rate * times) @ shares / 2


def plain_lp(instance, arrivals, weights):
    """In the amounts served alone: none may run ahead of what has come."""
    (slots, size), n = arrivals.shape, instance.n
    come = instance.initial_queues.ravel() + np.cumsum(arrivals, axis=0) - arrivals
    so_far = np.kron(np.tri(slots), np.eye(size))
    ports = np.kron(np.eye(slots), np.vstack([np.kron(np.eye(n), [1] * n), np.tile(np.eye(n), n)]))
    saved = np.outer(weights.sum() - np.cumsum(weights), instance.costs).ravel()
    limits = np.append(come, np.ones(len(ports)))
    result = linprog(-saved, np.vstack([so_far, ports]), limits)
    assert result.success
    return weights @ come @ instance.costs.ravel() + result.fun


def exhaustive(instance, arrivals, weights):
    """The least cost over every sequence of matchings of the 2×2 switch."""
    matchings = [x for x in product((0, 1), repeat=4) if not (x[0] or x[3]) or not (x[1] or x[2])]

    @cache
    def rest(t, queues):
        if t == len(arrivals):
            return 0.0
        after = (np.subtract(queues, x) for x in matchings)
        best = min(rest(t + 1, tuple(q + arrivals[t])) for q in after if q.min() >= 0)
        return weights[t] * (instance.costs.ravel() @ queues) + best

    return rest(0, tuple(instance.initial_queues.ravel()))


def test_the_manuals_case():
    instance = Instance(np.zeros((2, 2)), np.ones((2, 2)), [[1, 1], [0, 0]], 0)
    for column in (2, 3):
        arrivals = np.zeros((3, 4))
        arrivals[0, column] = 1
        assert hindsight_bound(instance, arrivals) == pytest.approx(4, rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_no_sequence_of_matchings_costs_less_at_two_ports(seed):
    queues = np.random.default_rng(seed).integers(0, 2, (2, 2))
    kind = ("bernoulli", "poisson", "one-per-input", "on-off")[seed % 4]
    given = episode(seed, initial_queues=queues, arrivals=kind, horizon=9, discount_rate=seed // 4)
    best, found = exhaustive(*given), hindsight_bound(*given[:2])
    # Only the fractions could make it less, and on these episodes they gain nothing.
    assert best * (1 - 1e-6) <= found <= best * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24))
def test_the_bound_is_just_below_the_plain_lp(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 6))
    given = episode(
        seed,
        load=random.choice([0.05, 0.9, 0.99]),
        traffic=random.choice(["random", "diagonal", "hot-spot"]) if n > 1 else "uniform",
        costs=10 ** random.uniform(-3, 3, (n, n)) * (random.random((n, n)) < 0.9),
        initial_queues=random.integers(0, 4, (n, n)) * random.integers(2),
        scale=int(random.choice([1, 1, 1000])),
        discount_rate=random.choice([0, 0.01, 1]),
        arrivals=("bernoulli", "poisson", "one-per-input", "on-off")[seed % 4],
        horizon=int(random.choice([1, 2, 30, 30, 30])),
    )
    value = plain_lp(*given)
    assert value * (1 - 1e-6) <= hindsight_bound(*given[:2]) <= value * (1 + 1e-9)


def test_any_prices_and_any_guess_bracket_the_value():
    # Two packets at one input: one waits a slot, and the cheaper one should.
    entering, holding = np.array([[1.0, 1], [0, 0]]), np.array([[3.0, 2], [3, 2]])
    program = HindsightProgram(entering, holding, np.array([[0, 2], [0, 3]]), 4)
    random = np.random.default_rng(0)
    for _ in range(100):
        assert dual_bound(program, random.normal(1, 2, (2, 4))) <= 2 + 1e-12
        assert feasible_cost(program, random.normal(0.5, 1, (2, 2))) >= 2 - 1e-12
    assert dual_bound(program, np.array([[2.5, 0, 0, 0], [0, 0, 0, 0]])) == 2
    assert feasible_cost(program, np.array([[0.0, 1], [0, 0]])) == 2


def test_a_bound_that_falls_short_is_an_error(monkeypatch):
    monkeypatch.setattr(bound, "_MAX_STEPS", 2)
    with pytest.raises(ValueError, match="bound: the hindsight bound of an episode reached only"):
        hindsight_bound(*episode(0, initial_queues=np.zeros((3, 3)), horizon=100)[:2])


@pytest.mark.parametrize("late", [40, 150, 450])
def test_a_late_first_packet_under_a_strong_discount_only_scales_the_bound(late):
    instance = Instance(np.zeros((2, 2)), [[3, 2], [1, 1]], np.zeros((2, 2)), 0.5)
    arrivals = np.zeros((500, 4))
    arrivals[late] = 1, 1, 0, 0
    # Both packets cost for one slot, and the cheaper one for a second.
    a_slot = (1 - np.exp(-0.5)) / 0.5
    by_hand = a_slot * np.exp(-0.5 * (late + 1)) * (5 + 2 * np.exp(-0.5))
    assert hindsight_bound(instance, arrivals) == pytest.approx(by_hand, rel=1e-6, abs=0)


def test_bursts_of_hundreds_of_packets_take_few_steps(monkeypatch):
    monkeypatch.setattr(bound, "_MAX_STEPS", 50)
    env = PacketSwitchEnv(traffic="uniform", discount_rate=0, initial_queues=np.zeros((4, 4)))
    env.reset(seed=3)
    arrivals = bursty_trace(3, 4, 1000, 0.7).reshape(1000, 16)
    from_highs = 385_609.341
    assert hindsight_bound(env.instance, arrivals) == pytest.approx(from_highs, rel=1e-6)
