"""Long runs' CPU time against another checkout: python benchmarks/against/long_runs.py FOLDER

The two sides take turns, each in one process with its kernels already compiled, and the least of
three times counts. They must find the same throughput and mean delay. Further arguments choose the
rows whose policy begins so.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

ROWS = [  # the policy, n, arrivals and slots, at uniform load 0.9
    ("islip,iterations=1", 2, "poisson", 600_000),
    ("islip,iterations=1", 4, "bernoulli", 600_000),
    ("islip,iterations=1", 4, "one-per-input", 600_000),
    ("islip,iterations=1", 16, "bernoulli", 100_000),
    ("islip,iterations=1", 16, "one-per-input", 150_000),
    ("islip,iterations=1", 64, "on-off", 20_000),
    ("islip,iterations=1", 64, "bernoulli", 8000),
    ("serena", 4, "one-per-input", 600_000),
    ("serena", 16, "one-per-input", 200_000),
    ("serena", 64, "one-per-input", 100_000),
    ("serena", 16, "bernoulli", 60_000),
    ("lpf", 8, "bernoulli", 60_000),
    ("plug-in", 4, "bernoulli", 10_000),
]
WORKER = """
import json, sys, time
import policies

def longest_first(observation):
    return observation[:16] / (1 + observation[:16])

for line in sys.stdin:
    name, n, arrivals, slots = json.loads(line)
    policy = {"it": longest_first if name == "plug-in" else name}
    arguments = {"n": n, "traffic": "uniform", "arrivals": arrivals, "progress": False}
    started = time.process_time()
    row = policies.steady_state(policy, [0.9], slots, **arguments).to_dict()["policies"]["it"]
    seconds = time.process_time() - started
    print(json.dumps([seconds, row["throughput"], row["mean_delay"]]), flush=True)
"""


def worker(checkout: Path) -> subprocess.Popen[str]:
    variables = os.environ | {"PYTHONPATH": str(checkout), "OPENBLAS_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=checkout, env=variables, **pipes)


def run(side: subprocess.Popen[str], row: tuple[str, int, str, int]) -> list:
    print(json.dumps(row), file=side.stdin, flush=True)
    return json.loads(side.stdout.readline())


def main() -> None:
    if len(sys.argv) < 2 or not Path(sys.argv[1], "policies").is_dir():
        sys.exit(__doc__)
    print("policy | n | arrivals | slots | seconds | the other's | share")
    here, other = Path(__file__).resolve().parents[2], Path(sys.argv[1]).resolve()
    with worker(here) as ours, worker(other) as theirs:
        for row in ROWS:
            if row[0].startswith(tuple(sys.argv[2:] or [""])):
                turns = [(run(ours, row), run(theirs, row)) for _ in range(3)]
                new, old = map(min, zip(*turns, strict=True))
                assert new[1:] == old[1:], (new, old)
                cells = *row, f"{new[0]:.3f}", f"{old[0]:.3f}", f"{new[0] / old[0]:.2f}"
                print(*cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
