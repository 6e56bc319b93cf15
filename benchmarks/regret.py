"""The time to find V in every state of an episode: python benchmarks/regret.py [small|large]

At n = 4 it is compared with the plain LP, whose time is the mean over evenly spaced states. Each LP
gets the shortest horizon that holds its optimum, free of charge, and must agree with our value.
Larger switches are timed on three runs of consecutive states, spread over one episode. Times are
CPU time.
"""

import sys
import time
from typing import Any, cast

import gymnasium as gym
import numpy as np
from plain_lp import plain_optimum

import policies
from fluidswitch_env import FluidSwitchEnv, Instance
from policies.base import Array
from policies.optimal.bounds import grid_optimum
from policies.optimal.paths import starting_at
from policies.optimal.value import values_along

POLICIES = ("algorithm4-fast", "max-weight", "cmu", "random")
SEEDS, SAMPLES = range(3), 8
CUT = 120  # steps of a policy that does not drain: the plain LP soon takes seconds a state
SETTINGS = {"default": {"n": 4}, "bottleneck-v1": policies.suite_arguments("bottleneck-v1")}
RUNS = {8: 60, 12: 10, 16: 2, 32: 1, 64: 1}  # states in each run, by n


def episode(name: str, seed: int, setting: dict[str, Any]) -> tuple[Instance, float, Array]:
    """The instance, the step's length and every state."""
    env = gym.make("FluidSwitch-v0", **setting)
    policy, switch = policies.make(name, env), cast(FluidSwitchEnv, env.unwrapped)
    policy.reset(seed)
    observation, _ = env.reset(seed=seed)
    states, over = [switch.queues.copy()], False
    while not over:
        observation, _, drained, truncated, _ = env.step(policy(observation))
        states.append(switch.queues.copy())
        over = drained or truncated
    return switch.instance, switch.dt, np.array(states)


def timed_values(instance: Instance, dt: float, states: Array) -> tuple[float, Array]:
    started = time.process_time()
    values = values_along(instance, dt, states)
    return time.process_time() - started, values


def plain_seconds(instance: Instance, dt: float, states: Array, values: Array) -> float:
    """An estimate of the plain LP's time for all the states that are not empty."""
    busy, times = np.flatnonzero(values), []
    for k in busy[((np.arange(SAMPLES) + 0.5) / SAMPLES * len(busy)).astype(int)]:
        start = starting_at(instance, states[k])
        steps = round(grid_optimum(start, dt).times[-1] / dt) + 1
        started = time.process_time()
        cost, _ = plain_optimum(start, dt, steps)
        times.append(time.process_time() - started)
        if abs(values[k] - cost) > 2e-7 * cost:
            raise RuntimeError(f"state {k}: the plain LP gives {cost}, and we give {values[k]}")
    return float(np.mean(times)) * len(busy)


def small() -> None:
    print("| setting | policy | states | ms a state | plain LP | ratio | worst episode |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for label, setting in SETTINGS.items():
        for name in POLICIES:
            rows = []
            for seed in SEEDS:
                instance, dt, states = episode(name, seed, setting)
                states = states[: CUT + 1] if states[-1].any() else states
                seconds, values = timed_values(instance, dt, states)
                rows.append((len(states), seconds, plain_seconds(instance, dt, states, values)))
            count, ours, plain = np.sum(rows, axis=0)
            times = f"{1e3 * ours / count:.2f} | {1e3 * plain / count:.0f}"
            ratios = f"{ours / plain:.3f} | {max(row[1] / row[2] for row in rows):.3f}"
            print(f"| {label} | {name} | {count:.0f} | {times} | {ratios} |", flush=True)


def large() -> None:
    print("\n| n | policy | states | seconds a state | seconds an episode |\n|--:|---|--:|--:|--:|")
    for n, length in RUNS.items():
        for name in ("algorithm4-fast", "max-weight", "random"):
            instance, dt, states = episode(name, 0, {"n": n})
            runs = [states[k * len(states) // 6 - length // 2 :][:length] for k in (1, 3, 5)]
            each = sum(timed_values(instance, dt, run)[0] for run in runs) / (3 * length)
            cells = f"{len(states)} | {each:.3f} | {each * len(states):.1f}"
            print(f"| {n} | {name} | {cells} |", flush=True)


def main() -> None:
    for n in (2, 13):  # compiles
        timed_values(*episode("algorithm4-fast", 0, {"n": n, "max_episode_steps": 1}))
    for part in (small, large):
        if part.__name__ in (sys.argv[1:] or ("small", "large")):
            part()


if __name__ == "__main__":
    main()
