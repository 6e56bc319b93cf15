"""A step in "rates" ÷ one in "priorities", in CPU time: python benchmarks/projection.py [N ...]

Both modes take the same actions from the same states, in turns. A ratio is the turns' median.
"""

import sys
import time
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import fluidswitch_env  # noqa: F401

TURNS = 7
EMPTY_SHARES = (0.0, 0.5, 0.95)
Draw = Callable[[np.random.Generator, int], np.ndarray]


def matching(random: np.random.Generator, n: int) -> np.ndarray:
    return np.eye(n)[random.permutation(n)]


def smooth(random: np.random.Generator, n: int) -> np.ndarray:
    """Like a network's output: a term for each input and each output, and a little noise."""
    ports = random.normal(0, 0.5, (n, 1)) + random.normal(0, 0.5, n)
    return np.tanh(ports + random.normal(0, 0.1, (n, n)))


ACTIONS: dict[str, Draw] = {
    "uniform": lambda random, n: random.uniform(-1, 1, (n, n)),
    "smooth": smooth,
    "near a matching": lambda random, n: matching(random, n) + random.normal(0, 0.05, (n, n)),
    "tied": lambda random, n: random.integers(0, 3, (n, n)) / 2,
    "all ones": lambda random, n: np.ones((n, n)),
    "uniform × 100": lambda random, n: random.uniform(-100, 100, (n, n)),
}


def seconds(env: gym.Env, actions: dict[int, np.ndarray]) -> float:
    """The time of one step from each seed's first state."""
    spent = 0.0
    for seed, action in actions.items():
        env.reset(seed=seed)
        started = time.thread_time()
        env.step(action)
        spent += time.thread_time() - started
    return spent


def ratio(n: int, empty_share: float, draw: Draw) -> float:
    random = np.random.default_rng(n)
    count, ratios = max(1, 512 // n), []
    for turn in range(TURNS):
        queues = random.integers(1, 101, (n, n)) * (random.random((n, n)) >= empty_share)
        actions = {turn * count + k: draw(random, n).ravel() for k in range(count)}
        rates, priorities = (
            gym.make("FluidSwitch-v0", initial_queues=queues, action_mode=mode).unwrapped
            for mode in ("rates", "priorities")
        )
        ratios.append(seconds(rates, actions) / seconds(priorities, actions))
    return float(np.median(ratios))


if __name__ == "__main__":
    columns = [(int(n), share) for n in sys.argv[1:] or (32, 256) for share in EMPTY_SHARES]
    print("| actions |", " | ".join(f"n = {n}, {share:.0%} empty" for n, share in columns), "|")
    for name, draw in ACTIONS.items():
        cells = (f"{ratio(n, share, draw):.2g}" for n, share in columns)
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
