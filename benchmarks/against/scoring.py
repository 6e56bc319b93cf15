"""Scoring's CPU time ÷ another checkout's: python benchmarks/against/scoring.py FOLDER [ROW ...]

A row is "table", or "episode-N" or "continuous-N" for the optimum with N ports. The two sides take
turns, each in a new process with its kernels already compiled. The row "compiling" is what a first
table takes beyond a second.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HERE = Path(__file__).parents[2]
OPTIMA = [f"{kind}-{n}" for n in (8, 10, 12) for kind in ("episode", "continuous")]
ROWS = ["table", "compiling", *OPTIMA]
SEEDS = 2
TABLE = "from policies.cli import main; main()"
OPTIMUM = """
import json, sys, time
import gymnasium as gym
from policies import solve

try:
    from policies.optimal.bounds import grid_optimum
except ModuleNotFoundError:  # releases 1 to 3
    from policies.optimal.bracket import grid_optimum

def optimum(n, seed):
    env = gym.make("fluidswitch_env:FluidSwitch-v0", n=n).unwrapped
    env.reset(seed=seed)
    if sys.argv[1] == "episode":
        return grid_optimum(env.instance, env.dt)
    return solve("optimal", env.instance)

optimum(8, 9)
started = time.process_time()
paths = [optimum(int(sys.argv[2]), seed) for seed in range(int(sys.argv[3]))]
assert all(path.converged for path in paths)
print(json.dumps([time.process_time() - started, [path.cost for path in paths]]))
"""


def run(checkout: Path, code: str, *arguments: str, **variables: str) -> tuple[float, str]:
    """The CPU seconds of a whole process, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output = subprocess.check_output(
        [sys.executable, "-c", code, *arguments],
        cwd=checkout,
        env=os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"} | variables,
        text=True,
    )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, output


def table_costs(output: str) -> dict[str, list[float]]:
    return {name: entry["costs"] for name, entry in json.loads(output)["policies"].items()}


def measure(checkout: Path, row: str) -> tuple[float, dict[str, list[float]]]:
    """The seconds that a row takes, and the costs that it finds."""
    table = TABLE, "benchmark", "--jobs", "1", "--json"
    if row == "table":
        run(checkout, *table, "--episodes", "1")
        seconds, output = run(checkout, *table)
        return seconds, table_costs(output)
    if row == "compiling":
        with tempfile.TemporaryDirectory() as cache:
            first, _ = run(checkout, *table, "--episodes", "3", NUMBA_CACHE_DIR=cache)
            second, output = run(checkout, *table, "--episodes", "3", NUMBA_CACHE_DIR=cache)
        return first - second, table_costs(output)
    seconds, costs = json.loads(run(checkout, OPTIMUM, *row.split("-"), str(SEEDS))[1])
    return seconds / SEEDS, {"optimum": costs}


def main() -> None:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "policies").is_dir():
        sys.exit(__doc__)
    print("| what | time | the other's | share | costs differ by |\n|---|--:|--:|--:|--:|")
    for row in sys.argv[2:] or ROWS:
        ours, costs = measure(HERE.resolve(), row)
        theirs, other_costs = measure(Path(sys.argv[1]).resolve(), row)
        differ = max(
            np.abs(np.divide(costs[name], other_costs[name]) - 1).max()
            for name in costs.keys() & other_costs.keys()
        )
        cells = f"{row} | {ours:.2f} s | {theirs:.2f} s | {ours / theirs:.2f} | {differ:.0e}"
        print(f"| {cells} |", flush=True)


if __name__ == "__main__":
    main()
