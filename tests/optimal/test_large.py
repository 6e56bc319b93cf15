"""The solver for large switches, against the simplex solver and the environment."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

import policies
from fluidswitch_env import Instance, port_loads
from policies.optimal import ascent, bounds, horizon, large, policy


def drawn(n, seed=0, **arguments):
    env = gym.make("FluidSwitch-v0", n=n, **arguments)
    env.reset(seed=seed)
    return env.unwrapped.instance


def assert_admissible(path, dt):
    instance, lengths = path.instance, np.diff(path.times)[:, None, None]
    assert path.drained and (path.queues[0] == instance.initial_queues).all()
    assert (lengths > 0).all() and (path.queues >= 0).all() and (path.rates >= 0).all()
    assert (port_loads(path.rates) <= 1 + 1e-12).all()
    error = np.diff(path.queues, axis=0) - lengths * (instance.arrival_rates - path.rates)
    assert (np.abs(error) <= 1e-12 * (path.queues[:-1] + lengths)).all()
    if dt:
        np.testing.assert_allclose(path.times / dt, np.round(path.times / dt), rtol=1e-12)


def in_units(instance, fluid, money):
    queues, rate = fluid * instance.initial_queues, instance.discount_rate / fluid
    return Instance(instance.arrival_rates, money * instance.costs, queues, rate)


DENSE = drawn(5)
CASES = {
    "dense": (DENSE, 10.0),
    "continuous": (drawn(4, discount_rate=0), 0.0),
    "bottleneck": (drawn(6, traffic="bottleneck", load=0.98, discount_rate=0), 10.0),
    "sparse": (drawn(8, traffic="sparse", load=0.95, discount_rate=0), 10.0),
    "ties": (replace(drawn(4, traffic="uniform"), costs=np.ones((4, 4))), 10.0),
    "zero costs": (replace(DENSE, costs=DENSE.costs * (DENSE.costs > 0.5)), 10.0),
    "no arrivals": (replace(DENSE, arrival_rates=np.zeros((5, 5))), 1.0),
    "tiny units": (in_units(DENSE, 1e-6, 1e6), 1e-5),
    "huge units": (in_units(DENSE, 1e6, 1e-9), 1e7),
    "one step": (DENSE, 1e5),
    "steep discount": (replace(DENSE, discount_rate=100.0), 10.0),
    "no backlog": (replace(DENSE, initial_queues=np.zeros((5, 5))), 10.0),
    "no costs": (replace(DENSE, costs=np.zeros((5, 5))), 10.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_bracket_overlaps_the_simplex_solvers(case):
    instance, dt = CASES[case]
    path = large.large_optimum(instance, 1e-4, dt)
    exact = bounds.bounded_optimum(instance, 1e-7 if dt else 1e-5, dt)
    assert_admissible(path, dt)
    assert path.converged and path.cost - path.lower_bound <= 1e-4 * path.cost
    assert path.lower_bound <= exact.cost * (1 + 1e-12)
    assert exact.lower_bound <= path.cost * (1 + 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("listed", [9, 5])
def test_the_gradient_is_the_duals_slope(listed):
    random = np.random.default_rng(listed)
    rows, columns = np.divmod(np.arange(listed, dtype=np.uint32), np.uint32(3))
    queues, stages = random.random((3, listed)), 0.5 + random.random((3, 4))
    dual = ascent.Smoothed(3, rows, columns + 3, *queues, *stages, random.random((4, listed)))
    prices, direction, gradient, unused = random.random((4, 4, 6))
    shares = np.empty((4, listed))
    ascent.smoothed_value(dual, prices, shares, gradient)
    below, above = (
        ascent.smoothed_value(dual, prices + h * direction, shares, unused) for h in (-1e-6, 1e-6)
    )
    assert (above - below) / 2e-6 == pytest.approx(np.vdot(gradient, direction), rel=1e-6)


@pytest.mark.slow
def test_an_unreachable_tolerance_ends_with_a_bracket_that_repeats():
    instance = Instance([[0, 0], [0.5, 0]], [[1, 4], [5, 3]], [[0, 1], [0, 2]], 0)
    first, second = (large.large_optimum(instance, 1e-15, 0.0) for _ in range(2))
    assert not first.converged and 15.99 < first.lower_bound <= 16 <= first.cost < 16.01
    assert (first.cost, first.lower_bound) == (second.cost, second.lower_bound)


def test_too_little_memory_is_refused_first(monkeypatch):
    monkeypatch.setattr(large, "available_memory", lambda: 2**28)
    with pytest.raises(ValueError, match=r"n = 256 may need \d+ MiB of memory, and 256 MiB"):
        policies.solve("optimal", drawn(256))


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_policy_plans_once_and_pays_what_it_planned(monkeypatch):
    plans = []

    def recorded(instance, dt):
        plans.append(bounds.grid_optimum(instance, dt))
        return plans[-1]

    monkeypatch.setattr(policy, "grid_optimum", recorded)
    env = gym.make("FluidSwitch-v0", n=14, max_episode_steps=10_000)
    agent, cost, done = policies.make("optimal", env), 0.0, False
    observation, _ = env.reset(seed=0)
    while not done:
        observation, reward, done, cut, _ = env.step(agent.predict(observation)[0])
        cost -= reward
        assert not cut
    assert len(plans) == 1 and cost == pytest.approx(plans[0].cost, rel=1e-6)


@pytest.mark.slow
def test_the_packet_bound_agrees_with_the_simplex_solvers(monkeypatch):
    exact = horizon.packet_bound(DENSE, 300)
    monkeypatch.setattr(horizon, "SIMPLEX_PORTS", 0)
    assert horizon.packet_bound(DENSE, 300) == pytest.approx(exact, rel=1e-4)


def test_a_drain_at_the_very_end_of_a_step_is_a_drain():
    path = bounds.algorithm4_path(DENSE, 10.0)
    assert path.times[-1] == 1800 and path.drained
    assert path.cost == pytest.approx(path.cost_until(1800), rel=1e-14)
