"""The manual's family of instances on which Algorithm 4 costs any multiple of the optimum."""

import gymnasium as gym
import numpy as np
import pytest

import policies
from fluidswitch_env import Instance

SLACKS = [0.25, 0.1, 0.01, 1e-3, 1e-4]


def family(slack):
    return Instance([[0.5, 0.5 - slack], [0, 0]], [[2, 1], [0, 2]], [[0, 0], [0, 1]], 0)


@pytest.mark.parametrize("name", ["algorithm4", "algorithm4-fast"])
@pytest.mark.parametrize("slack", SLACKS)
def test_algorithm4_costs_its_closed_form(name, slack):
    a = 0.5 - slack
    cost = policies.solve(name, family(slack)).cost
    assert cost == pytest.approx(1 + a / 2 + a**2 / (2 * slack), rel=1e-9)


@pytest.mark.parametrize("slack", SLACKS)
def test_holding_the_streams_empty_costs_its_closed_form(slack):
    rates = np.array([[0.5, 0.5 - slack], [0, 0.5 + slack]])
    env = gym.make("FluidSwitch-v0", instance=family(slack), dt=1 / rates[1, 1])
    env.reset(seed=0)
    _, reward, drained, _, _ = env.step(rates)
    assert drained
    assert -reward == pytest.approx(2 / (1 + 2 * slack), rel=1e-9)


@pytest.mark.parametrize("slack", [0.1, 0.01, 1e-3])
def test_the_ratio_to_the_optimum_exceeds_one_over_16_slacks(slack):
    greedy, best = (policies.solve(name, family(slack)).cost for name in ("algorithm4", "optimal"))
    assert best <= 2 / (1 + 2 * slack)
    assert greedy / best > 1 / (16 * slack)
