"""Time and memory of the optimum and of Algorithm 4's path: python benchmarks/optimum.py

The unit of time is the plain grid LP at n = 8. Each row runs in a process of its own, whose peak
memory is shown. Times are CPU time, without compiling.
"""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from statistics import median
from typing import NamedTuple

from plain_lp import plain_optimum

import policies
from fluidswitch_env import FluidSwitchEnv, Instance, Trajectory
from policies.optimal.bounds import grid_optimum

DT = 10.0


class Row(NamedTuple):
    label: str
    solver: Callable[[Instance], Trajectory]
    n: int
    seeds: int = 1
    discount_rate: float = 0.001
    traffic: str = "random"
    load: float = 0.9


EPISODE = partial(grid_optimum, dt=DT)
CONTINUOUS = partial(policies.solve, "optimal")
ROUGH = partial(policies.solve, "optimal", tolerance=1e-3)
ALGORITHM4 = partial(policies.solve, "algorithm4-fast")
ROWS = [
    *(Row("per episode", EPISODE, n, seeds) for n, seeds in ((8, 3), (12, 1), (32, 3), (64, 3))),
    Row("per episode, sparse, β = 0", EPISODE, 64, 3, 0.0, "sparse", 0.95),
    *(Row("continuous", CONTINUOUS, n) for n in (8, 12, 32, 64, 256)),
    *(Row("continuous to 1e-3, β = 0", ROUGH, n, discount_rate=0.0) for n in (32, 64)),
    *(Row("Algorithm 4's path", ALGORITHM4, n) for n in (32, 64)),
]


def drawn(row: Row, seed: int) -> Instance:
    env = FluidSwitchEnv(
        n=row.n, discount_rate=row.discount_rate, traffic=row.traffic, load=row.load
    )
    env.reset(seed=seed)
    return env.instance


def unit() -> float:
    """Time the plain LP, as the median over three instances.

    Each is given the shortest horizon that holds its optimum.
    """
    times = []
    for seed in range(3):
        instance = drawn(ROWS[0], seed)
        steps = round(EPISODE(instance).times[-1] / DT) + 2
        started = time.process_time()
        plain_optimum(instance, DT, steps)
        times.append(time.process_time() - started)
    return median(times)


def measure(row: Row) -> tuple[float, float, float]:
    """The median time, the largest distance between bounds, and the peak memory in MiB."""
    row.solver(drawn(row._replace(n=13 if row.n > 12 else 2, discount_rate=0.1), 0))  # compiles
    times, widest = [], 0.0
    for seed in range(row.seeds):
        instance, started = drawn(row, seed), time.process_time()
        path = row.solver(instance)
        times.append(time.process_time() - started)
        if path.lower_bound is not None:
            widest = max(widest, 1 - path.lower_bound / path.cost)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return median(times), widest, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        one = pool.submit(unit).result()
        print(f"one unit: {one:.2f} s\n")
        print("| | n | instances | seconds | units | widest bounds | MiB |")
        print("|---|--:|--:|--:|--:|--:|--:|")
        for row in ROWS:
            seconds, widest, peak = pool.submit(measure, row).result()
            cells = f"{seconds:.2f} | {seconds / one:.3f} | {widest:.1e} | {peak:.0f}"
            print(f"| {row.label} | {row.n} | {row.seeds} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
