"""How `read_trace`'s time and memory grow: python benchmarks/read_trace.py [FLOWS...]

Each file is read in a process of its own, into 100,000 slots of 4 ports. The figures are CPU
seconds and the growth of the peak memory, with their ratios to those of the size before.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

HOSTS, MAPPERS, REDUCERS = 1000, 10, 10
# Linux reports the peak in kibibytes.
READ = """import sys, time
from fluidswitch_env import read_trace
def peak(): return int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]) / 1024
before, started = peak(), time.process_time()
read_trace(sys.argv[1], ports=4, slots=100_000, load=0.8)
print(time.process_time() - started, peak() - before)"""


def flows(count: int) -> Iterator[tuple[int, int, int, int]]:
    """Sources, targets, heavy-tailed bytes, and rising times in nanoseconds."""
    random = np.random.default_rng(0)
    sources, targets = random.integers(HOSTS, size=(2, count))
    sizes = (1000 * (1 + random.pareto(1.2, count))).astype(np.int64)
    times = np.sort(random.integers(10**10, size=count))
    return zip(sources.tolist(), targets.tolist(), sizes.tolist(), times.tolist(), strict=True)


def whole_numbers(count: int) -> Iterator[str]:
    yield "src,dst,bytes,start\n"
    for source, target, size, time in flows(count):
        yield f"{source},{target},{size},{time}\n"


def names_and_decimals(count: int) -> Iterator[str]:
    yield "src,dst,size,start\n"
    for source, target, size, time in flows(count):
        yield f"host{source},host{target},{size / 1e6:.6f},{time / 1e9:.9f}\n"


def coflows(count: int) -> Iterator[str]:
    lines = count // (MAPPERS * REDUCERS)
    yield f"{HOSTS} {lines}\n"
    for k, (source, target, size, time) in enumerate(flows(lines), 1):
        mappers = " ".join(str((source + i) % HOSTS) for i in range(MAPPERS))
        reducers = " ".join(f"{(target + j) % HOSTS}:{size}.0" for j in range(REDUCERS))
        yield f"{k} {time} {MAPPERS} {mappers} {REDUCERS} {reducers}\n"


def measure(lines: Iterator[str]) -> np.ndarray:
    """The CPU seconds and the MiB that a file of these lines takes to read."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "flows.txt"
        with path.open("w") as file:
            file.writelines(lines)
        output = subprocess.check_output([sys.executable, "-c", READ, path], text=True)
    return np.array(output.split(), dtype=float)


if __name__ == "__main__":
    print("| file | flows | seconds | MiB | ratios |\n|---|--:|--:|--:|--:|")
    for form in (whole_numbers, names_and_decimals, coflows):
        last = None
        for count in map(int, sys.argv[1:] or (100_000, 1_000_000, 10_000_000)):
            now = measure(form(count))
            ratios = "" if last is None else "{:.1f}, {:.1f}".format(*now / last)
            name = form.__name__.replace("_", " ")
            print(f"| {name} | {count:,} | {now[0]:.2f} | {now[1]:,.0f} | {ratios} |", flush=True)
            last = now
