import itertools

import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import policies
from fluidswitch_env import Instance
from policies.packet.optimum import packet_optimum, solution
from policies.packet.optimum_capped import solve_capped

ONES = np.ones((2, 2))
UNIFORM, DIAGONAL = np.full((2, 2), 1 / 2), np.array([[2, 1], [1, 2]]) / 3


def capped_program(rates, costs, price, caps):
    """The least mean cost over the frequencies of states and of all seven partial matchings."""
    states = list(itertools.product(*(range(cap + 1) for cap in caps)))
    matchings = [(), (0,), (1,), (2,), (3,), (0, 3), (1, 2)]
    columns, charges = [], []
    for state, matching in itertools.product(states, matchings):
        left = np.maximum(np.array(state) - np.isin(range(4), matching), 0)
        column, charge = np.zeros(len(states)), costs @ state
        column[states.index(state)] = 1
        for came in itertools.product((0, 1), repeat=4):
            chance = np.where(came, rates, 1 - rates).prod()
            kept = np.minimum(left + came, caps)
            column[states.index(tuple(kept))] -= chance
            charge += chance * price * (left + came - kept).sum()
        columns.append([*column, 1])
        charges.append(charge)
    # The frequencies add up to a million, or rare states would fall below the solver's tolerance.
    result = linprog(charges, A_eq=np.transpose(columns), b_eq=[0] * len(states) + [1e6])
    assert result.success
    return result.fun / 1e6


@pytest.mark.parametrize("seed", range(4))
def test_value_iteration_agrees_with_a_linear_program(seed):
    random = np.random.default_rng(seed)
    rates, costs, price = random.random(4) / 2, random.random(4), 10.0 * seed
    caps = random.permutation([seed % 2, 2, 3, 2])
    capped = solve_capped(rates, costs, price, np.zeros(caps + 1), 1e-9, 10_000)
    assert capped.gain == pytest.approx(capped_program(rates, costs, price, caps), rel=1e-6)


@pytest.mark.parametrize(("pattern", "expected"), [(UNIFORM, 7.362), (DIAGONAL, 6.761)])
def test_reference_values(pattern, expected):
    optimum = packet_optimum(0.9 * pattern, ONES)
    assert optimum.cost == pytest.approx(expected, rel=1e-3)
    assert optimum.error < 1e-3 * expected
    assert optimum.note is None


@pytest.mark.slow
@pytest.mark.parametrize("cheap", [1, 0.3, 1e-3, 0])
@pytest.mark.parametrize(("a", "b"), [(0.25, 0.25), (0.7, 0.2), (0.05, 0.9), (0.49, 0.49)])
def test_one_busy_output_follows_the_priority_formula(a, b, cheap):
    # The dearer queue's packets leave after one slot, and the two hold a + b + ab/(1 − a − b).
    expected = a + cheap * (b + a * b / (1 - a - b))
    optimum = packet_optimum([[0, a], [0, b]], [[5, 1], [5, cheap]])
    assert abs(optimum.cost - expected) <= optimum.error <= 2e-3 * expected


@pytest.mark.slow
def test_a_cheap_queue_is_not_left_to_lose_packets():
    # Queue (1,1) needs both rivals idle in 45% of the slots, and left alone they are in 30%.
    rates = [[0.45, 0.45], [0.45, 0]]
    free = packet_optimum(rates, [[0, 1], [1, 1]])
    assert free.cost == pytest.approx(0.9, rel=1e-3)
    assert "cost nothing" in free.note
    assert packet_optimum(rates, [[1e-3, 1], [1, 1]]).cost > 1.4


def test_nothing_to_pay():
    assert packet_optimum(0 * ONES, ONES).cost == 0
    assert packet_optimum(0.5 * UNIFORM, 0 * ONES).cost == 0


@pytest.mark.parametrize("load", [0.9999, 1 - 1e-12])
def test_a_load_too_high_has_no_cost(load, monkeypatch):
    monkeypatch.setattr("policies.packet.optimum._MOST_UPDATES", 10**8)
    optimum = packet_optimum(load * UNIFORM, ONES)
    assert (optimum.cost, optimum.error) == (None, None)
    assert "too high" in optimum.note


def test_an_observed_instance_is_not_solved_again():
    rates, costs = 0.4 * DIAGONAL, ONES / 7
    observed = (matrix.astype(np.float32).astype(float) for matrix in (rates, costs))
    assert solution(*observed).optimum is packet_optimum(rates, costs)


def test_bad_input_is_refused():
    with pytest.raises(ValueError, match="only for n = 2"):
        packet_optimum(np.full((3, 3), 0.1), np.ones((3, 3)))
    with pytest.raises(ValueError, match="must be below 1"):
        packet_optimum(UNIFORM, ONES)
    with pytest.raises(ValueError, match="costs"):
        packet_optimum(0.5 * UNIFORM, -ONES)


def switch(rates, costs, **arguments):
    return gym.make("PacketSwitch-v0", arrival_rates=rates, costs=costs, **arguments)


def prepared(rates, costs):
    policy = policies.make("packet-optimal", switch(rates, costs))
    policy.reset(0)
    policy.prepare(Instance(rates, costs, 0 * ONES))
    return policy, np.ravel(rates), np.ravel(costs).astype(float)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "costs"),
    [
        (0.9 * UNIFORM, ONES),
        (0.9 * DIAGONAL, ONES),
        ([[0.2, 0.6], [0.5, 0.1]], [[9, 1], [0.5, 3]]),
        (0.8 * UNIFORM, [[1e-3, 1], [1, 1]]),
        (0.8 * UNIFORM, [[0, 1], [2, 1]]),
        ([[0.45, 0.45], [0.45, 0]], [[1e-3, 1], [1, 1]]),
    ],
)
def test_playing_attains_the_value(rates, costs):
    optimum = packet_optimum(rates, costs)
    policy, rates, costs = prepared(rates, costs)
    random, queues, slots = np.random.default_rng(0), np.full(4, 100.0), 200_000
    batches = (1.0 * (random.random((slots, 4)) < rates) for _ in range(41))
    means = [policy.run(queues, costs, arrivals)[0] / slots for arrivals in batches][1:]
    noise = 3.5 * np.std(means, ddof=1) / np.sqrt(len(means))
    assert abs(np.mean(means) - optimum.cost) < noise + optimum.error < 0.02 * optimum.cost


@pytest.mark.parametrize("mode", ["priorities", "matching"])
@pytest.mark.parametrize("costs", [[[0.3, 0.1], [0.7, 0.2]], [[0, 1], [0.1, 0]]])
def test_steps_drain_a_backlog_as_a_long_run_does(mode, costs):
    rates, backlog = [[0.3, 0.4], [0, 0.3]], [[100, 3], [40, 70]]
    env = switch(rates, costs, initial_queues=backlog, action_mode=mode)
    policy, observation = policies.make("packet-optimal", env), env.reset(seed=0)[0]
    held, arrivals = 0, []
    for _ in range(1500):
        held += int(observation[:4].sum())
        observation, *_, info = env.step(policy(observation))
        arrivals.append(info["arrivals"].ravel())
    policy, _, costs = prepared(rates, costs)
    queues = np.ravel(backlog).astype(float)
    assert policy.run(queues, costs, np.array(arrivals))[1] == held
    assert queues.tolist() == observation[:4].tolist()
    assert queues.sum() < 20


def test_a_load_too_high_is_played_with_a_warning(monkeypatch):
    monkeypatch.setattr("policies.packet.optimum._MOST_UPDATES", 10**7)
    with pytest.warns(RuntimeWarning, match="not optimal.*too high"):
        policy, rates, costs = prepared(0.985 * UNIFORM, ONES)
    arrivals = 1.0 * (np.random.default_rng(0).random((500_000, 4)) < rates)
    assert policy.run(np.zeros(4), costs, arrivals)[2] > 0.999 * arrivals.sum()


def test_the_policy_refuses_what_it_has_not_solved():
    with pytest.raises(ValueError, match="only for n = 2"):
        policies.make("packet-optimal", gym.make("PacketSwitch-v0", n=3))
    with pytest.raises(ValueError, match="only for 'bernoulli'"):
        policies.make("packet-optimal", gym.make_vec("PacketSwitch-v0", 2, n=2, arrivals="poisson"))
    policy, _, costs = prepared(0.4 * UNIFORM, ONES)
    with pytest.raises(ValueError, match="call prepare again"):
        policy.run(np.zeros(4), 2 * costs, np.zeros((1, 4)))
    policy.reset(0)
    with pytest.raises(ValueError, match="rates are unknown"):
        policy.run(np.zeros(4), costs, np.zeros((1, 4)))
