"""What the tie rule does to fairness, and `ocf` beside max-weight: python benchmarks/fairness.py

Each run has 500,000 slots at load 0.9, and all schedulers of a setting see the same arrivals.
"""

import numpy as np

import policies

MATCHING = ["packet-max-weight", "packet-cmu", "lpf", "lpf,weighted=True", "packet-learned", "ocf"]
RIVALS = ["ocf", "packet-max-weight"]
ONE_DEAR = [[100, 1, 1], [1, 1, 1], [1, 1, 1]]
CASES = [
    ([name + ties for name in MATCHING for ties in ("", ",ties=random")], {"n": 8}),
    (["packet-max-weight"], {"n": 8, "action_mode": "matching"}),
    (RIVALS, {"n": 8, "traffic": "diagonal"}),
    (RIVALS, {"n": 8, "arrivals": "on-off", "burst": 4}),
    (RIVALS, {"costs": ONE_DEAR}),
]
SHOWN = ["mean_cost", "mean_delay", "mean_delay_ci95", "delay_p99", "delay_p999", "fairness"]

if __name__ == "__main__":
    for names, changes in CASES:
        setting = {"traffic": "uniform"} | changes
        report = policies.steady_state(names, [0.9], 500_000, progress=False, **setting)
        print(setting)
        for name, row in report.to_dict()["policies"].items():
            figures = {key: row[key][0] for key in SHOWN}
            if (queues := row["queue_delays"][0]) is not None:
                means = np.array(queues, float)
                figures["queues"] = np.nanmin(means), np.nanmax(means)
            shown = (f"{key} {np.round(x, 3)}" for key, x in figures.items() if x is not None)
            print(f"  {name:30}", ", ".join(shown))
