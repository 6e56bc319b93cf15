"""How much of a gap is the price of not knowing the future: python benchmarks/foresight.py

At n = 2, `packet-optimal` is the best scheduler in the long run, so its gap to the hindsight bound
is that price. Episodes are as in the packet suites: 100 of 2,000 slots, from empty, at load 0.9.
"""

import numpy as np

import policies

NAMES = ["packet-optimal", "packet-max-weight"]
CASES = [
    ("uniform", [[1, 1], [1, 1]]),
    ("diagonal", [[1, 1], [1, 1]]),
    ("uniform", [[4, 1], [2, 3]]),
]
FIXED = {"env": "PacketSwitch-v0", "bound": "hindsight", "discount_rate": 0, "jobs": None}

if __name__ == "__main__":
    for traffic, costs in CASES:
        empty = np.zeros((2, 2))
        report = policies.evaluate(
            NAMES, traffic=traffic, costs=costs, initial_queues=empty, **FIXED
        )
        print(traffic, "traffic, costs", costs)
        for name, entry in report.to_dict()["policies"].items():
            gap = entry["gap_to_optimum"]
            print(f"  {name:18} {gap['mean']:.1%} ({gap['ci95'][0]:.1%} to {gap['ci95'][1]:.1%})")
