"""Where the learned fluid agents are worst: python benchmarks/fluid_worst.py [EPISODES]

Each row changes the default setting, or `bottleneck-v1`, in a way that the agents may not have met.
A cell is the mean gap, then the worst episode's. A star marks that some episodes did not drain.
"""

import sys
from typing import Any

import numpy as np

import policies
from fluidswitch_env import FluidSwitchEnv, Instance

NAMES = ["pathwise", "ppo-plain", "ppo-equivariant", "equivariant", "algorithm4-fast"]
FIRST_SEED = 2_000_000  # apart from the suites, validation and training
BOTTLENECK = policies.suite_arguments("bottleneck-v1")


def changed(episodes: int, cost_power: float = 1, queue_scale: float = 1) -> dict[str, Any]:
    """Default instances, with their costs raised to a power and their queues scaled."""
    env, instances = FluidSwitchEnv(), []
    for seed in range(FIRST_SEED, FIRST_SEED + episodes):
        env.reset(seed=seed)
        drawn = env.instance
        costs, queues = drawn.costs**cost_power, drawn.initial_queues * queue_scale
        instances.append(Instance(drawn.arrival_rates, costs, queues, drawn.discount_rate))
    return {"instances": instances}


def settings(episodes: int) -> dict[str, dict[str, Any]]:
    default = {
        "n": (2, 6, 16),
        "load": (0.3, 0.99),
        "traffic": ("diagonal", "hot-spot", "sparse"),
        "dt": (2, 200),
        "discount_rate": (0, 0.05),
    }
    bottleneck = {"n": (2, 3, 8), "load": (0.7, 0.995), "dt": (2, 200), "discount_rate": (0.01,)}
    rows: dict[str, dict[str, Any]] = {}
    for label, base, changes in (("", {}, default), ("bottleneck, ", BOTTLENECK, bottleneck)):
        for key, values in changes.items():
            rows |= {f"{label}{key} = {value}": base | {key: value} for value in values}
    return rows | {
        "equal costs": changed(episodes, cost_power=0),
        "costs to the power 5": changed(episodes, cost_power=5),
        "queues ÷ 20": changed(episodes, queue_scale=0.05),
    }


if __name__ == "__main__":
    episodes = int(sys.argv[1]) if sys.argv[1:] else 10
    print("| setting |", " | ".join(NAMES), "|")
    for label, setting in settings(episodes).items():
        report = policies.evaluate(NAMES, episodes, FIRST_SEED, jobs=1, **setting).to_dict()
        cells = []
        for row in (report["policies"][name] for name in NAMES):
            gaps = np.divide(row["costs"], report["optimum"]) - 1
            cells.append(
                f"{gaps.mean():.2%} ({gaps.max():.1%}){'' if all(row['drained']) else '*'}"
            )
        print(f"| {label} |", " | ".join(cells), "|", flush=True)
