"""Time and memory of the hindsight bound, beside the plain LP: python benchmarks/hindsight.py

Switches start empty, with uniform traffic at load 0.9, as in the packet suites. Times are CPU time
on one thread, without compiling. Memory is the peak of NumPy's arrays. Arguments such as 8:1000
choose other rows of the first table, as n:slots, and leave out the second.
"""

import sys
import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from plain_lp import plain_hindsight
from threadpoolctl import threadpool_limits

from fluidswitch_env import Instance, PacketSwitchEnv
from policies.base import Array
from policies.optimal.hindsight.bound import hindsight_bound

AGAINST = [(1, 2000), (2, 2000), (4, 100), (4, 2000), (8, 1000), (16, 100)]
LONGER = [(4, 2000), (4, 20_000), (8, 1000), (8, 10_000), (16, 1000)]


def episode(n: int, slots: int) -> tuple[Instance, Array]:
    empty = np.zeros((n, n))
    env = PacketSwitchEnv(n=n, traffic="uniform", initial_queues=empty, discount_rate=0)
    env.reset(seed=0)
    return env.instance, env._arrivals_ahead(slots)


def timed(solver: Callable[[Instance, Array], float], n: int, slots: int) -> tuple[float, float]:
    """Return a call's result and the seconds that it took."""
    given, started = episode(n, slots), time.process_time()
    return solver(*given), time.process_time() - started


def main() -> None:
    chosen = [tuple(map(int, row.split(":"))) for row in sys.argv[1:]]
    timed(hindsight_bound, 2, 50), timed(plain_hindsight, 2, 50)
    print(" n   slots  seconds  plain LP  ratio  bound / LP - 1")
    for n, slots in chosen or AGAINST:
        (bound, ours), (value, plain) = (
            timed(f, n, slots) for f in (hindsight_bound, plain_hindsight)
        )
        times = f"{ours:8.3f} {plain:9.3f} {ours / plain:6.2f}"
        print(f"{n:2} {slots:7} {times} {bound / value - 1:15.0e}", flush=True)
    if chosen:
        return
    print("\n n   slots  seconds    MiB")
    for n, slots in LONGER:
        tracemalloc.start()
        seconds, peak = timed(hindsight_bound, n, slots)[1], tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{n:2} {slots:7} {seconds:8.2f} {peak / 2**20:6.0f}", flush=True)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
