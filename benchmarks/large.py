"""Speed on large switches, as ratios within one run: python benchmarks/large.py PYTHON

PYTHON is an interpreter that has `ortools`. It runs apart, since its HiGHS clashes with ours.
"""

import subprocess
import sys
from functools import partial

import gymnasium as gym
import numpy as np
from scipy.optimize import linear_sum_assignment
from speed import Task, compare, over, stepping

import policies
from fluidswitch_env import best_rates

UNIT = 10**9  # OR-Tools takes whole numbers
CASES = """
import numpy as np

def cases(n):
    random = np.random.default_rng(n)
    for _ in range(max(3, 512 // n)):
        weights, small, coin = random.random((3, n, n))
        yield weights, np.where(coin < 0.4, small / n, 1.0)
"""
# For each n that it reads, it solves the cases and prints their total weight.
OR_TOOLS = f"""{CASES}
import functools, sys
from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

@functools.cache
def networks(n):
    # A last node, 2n, takes what inputs leave idle and fills idle outputs.
    tails = np.r_[np.repeat(np.arange(n), n), np.arange(n), np.full(n, 2 * n)]
    heads = np.r_[np.tile(np.arange(n, 2 * n), n), np.full(n, 2 * n), np.arange(n, 2 * n)]
    whole = lambda x, idle: np.round(np.r_[x.ravel(), [idle] * 2 * n] * {UNIT}).astype(int)
    return [(tails, heads, whole(limits, 1), -whole(weights, 0)) for weights, limits in cases(n)]

for n in map(int, sys.stdin):
    total = 0.0
    for arcs in networks(n):
        flow = SimpleMinCostFlow()
        flow.add_arcs_with_capacity_and_unit_cost(*arcs)
        flow.set_nodes_supplies(np.arange(2 * n), np.repeat([{UNIT}, -{UNIT}], n))
        assert flow.solve() == flow.OPTIMAL
        total -= flow.flows(np.arange(len(arcs[0]))) / {UNIT} @ arcs[3] / {UNIT}
    print(total, flush=True)
"""


def transport(python: str) -> None:
    names: dict = {}
    exec(CASES, names)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([python, "-c", OR_TOOLS], **pipes) as peer:
        for n in (3, 8, 16, 32, 64, 128, 256):
            cases, totals = list(names["cases"](n)), []

            def or_tools(n: int = n, cases: list = cases, totals: list = totals) -> float:
                print(n, file=peer.stdin, flush=True)
                totals.append(float(peer.stdout.readline()))
                return len(cases)

            compare(f"best_rates, n = {n}", over(lambda case: best_rates(*case), cases), or_tools)
            ours = sum(np.vdot(weights, best_rates(weights, limits)) for weights, limits in cases)
            print(f"  our weight ÷ OR-Tools' − 1: {ours / totals[0] - 1:.0e}")


def matching(n: int) -> None:
    """Time a max-weight matching. No queue is ever empty, so both sides match all n² weights."""
    queues = np.full((n, n), 10_000)
    env = gym.make("PacketSwitch-v0", initial_queues=queues, action_mode="priorities")
    weights = list(np.random.default_rng(n).random((50, n, n)))
    scipy = over(partial(linear_sum_assignment, maximize=True), weights)
    compare(f"a packet step and linear_sum_assignment, n = {n}", stepping(env, 50), scipy)


def serena(n: int) -> Task:
    arguments = {"n": n, "traffic": "uniform", "arrivals": "one-per-input", "progress": False}

    def task() -> float:
        policies.steady_state(["serena"], [0.9], 16_000_000 // n, **arguments)
        return 16_000_000 // n

    return task


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    transport(sys.argv[1])
    for n in (16, 64, 128, 256):
        matching(n)
    cartpole = stepping(gym.make("CartPole-v1"), 10_000)
    # Each round takes the first steps of an episode, which are the slowest.
    for n in (8, 16, 32):
        shaped = stepping(gym.make("FluidSwitchShaped-v0", n=n, max_episode_steps=10), 20)
        compare(f"CartPole-v1 and FluidSwitchShaped-v0, n = {n}", cartpole, shaped)
    compare("a slot of serena, n = 16 and 64", serena(16), serena(64), 7)
