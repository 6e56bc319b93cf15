"""Where `packet-learned-2` is worst: python benchmarks/packet_worst.py PART [FOLDER ...]

Every figure is an agent's mean cost ÷ that of the best rule, in a long run at load 0.98. The best
rule is the cheapest of `packet-max-weight`, `lpf` and weighted `lpf` on the same arrivals. The
agents are as in `packet_learned.py`. PART is one of:

- drawn: 84 settings, of every size and traffic. The worst are run again, for longer.
- climb: change the costs and rates step by step, and keep each change that hurts the agent.
- bursty: 28 small settings, with Poisson and on-off arrivals.
- known: the worst switch that any search has found.
"""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from packet_learned import AGENTS, mean_costs, ratios

from fluidswitch_env import PacketSwitchEnv
from fluidswitch_env.traffic.generators import TRAFFIC
from policies.training.packet_runs import Switch, draw_costs

LOAD, WIDEST = 0.98, 1000.0
RULES = ["packet-max-weight", "lpf", "lpf,weighted=True"]
SLOTS = {3: 500_000, 4: 400_000, 6: 300_000, 8: 200_000, 12: 150_000, 16: 100_000}
KINDS = (
    "rare-dear",
    "cheap-inputs",
    "few-dear",
    "drawn",
    "log-uniform",
    "two-level",
    "one-per-input",
    "by-port",
    "close",
    "extreme",
    "busy",
)
FIRST_SEED = 5000  # no choice of the recipe saw these seeds
WARM_UP = 4  # bins that are dropped beside `mean_costs`' one, which makes a fifth of a run
CHANGES = 40  # in one climb


class Setting(NamedTuple):
    name: str
    rates: np.ndarray
    costs: np.ndarray
    arrivals: str = "bernoulli"

    def run(self, agents: Sequence[Any], seed: int, slots: int) -> np.ndarray:
        """The mean cost in each bin of the best rule, and then of each agent."""
        env = PacketSwitchEnv(arrival_rates=self.rates, costs=self.costs, arrivals=self.arrivals)
        costs = mean_costs([*RULES, *agents], env, seed, slots)[WARM_UP:]
        best = costs[:, : len(RULES)].mean(axis=0).argmin()
        return costs[:, [best, *range(len(RULES), costs.shape[1])]]

    def ratios(self, agents: Sequence[Any], seed: int, slots: int) -> np.ndarray:
        best, *ours = self.run(agents, seed, slots).mean(axis=0)
        return np.array(ours) / best

    def run_again(self, seed: int, slots: int) -> None:
        """A setting that was picked as the worst was unlucky too, so it gets new arrivals."""
        print(f"  {self.name}, {slots:,} slots: {ratios(self.run(AGENTS, seed + 1000, slots))}")
        if len(self.rates) <= 4:
            print(f"    rates {self.rates.round(3).tolist()}")
            print(f"    costs {self.costs.round(1).tolist()}")


def draw(n: int, traffic: str, kind: str, seed: int) -> Setting:
    """A setting. Training has no "extreme" or "busy" costs, which are always 1,000 times apart."""
    env, random = PacketSwitchEnv(n=n, traffic=traffic, load=LOAD), np.random.default_rng([seed, 1])
    env.reset(seed=seed)
    rates = env.instance.arrival_rates
    if kind == "extreme":
        costs = WIDEST ** (random.random((n, n)) < random.uniform(0.1, 0.9))
    elif kind == "busy":  # the busiest queues are the dearest, or the cheapest
        ranks = np.argsort(rates + 1e-9 * random.random((n, n)), axis=None).argsort().reshape(n, n)
        costs = WIDEST ** (random.choice([-1, 1]) * ranks / ranks.max())
    else:
        costs = draw_costs(kind, rates, random)
    costs = np.maximum(costs, costs.max() / WIDEST)
    return Setting(f"n = {n}, {traffic}, {kind} costs, seed {seed}", rates, costs / costs.min())


def survey(settings: list[Setting]) -> list[int]:
    """Print every setting's ratios and a summary, and return the order from the worst on."""
    rows = []
    for seed, setting in enumerate(settings, FIRST_SEED):
        rows.append(setting.ratios(AGENTS, seed, SLOTS[len(setting.rates)]))
        print(f"  {setting.name}: {rows[-1].round(3)}", flush=True)
    for agent, column in zip(AGENTS, np.transpose(rows), strict=True):
        print(
            f"{agent.name}: median {np.median(column):.3f}, above 1 on {np.sum(column > 1)}, "
            f"above 1.05 on {np.sum(column > 1.05)}, worst {column.max():.3f}"
        )
    return np.argsort(-np.array(rows)[:, 1]).tolist()


def drawn() -> None:
    cases = [(n, traffic) for n in SLOTS for traffic in TRAFFIC] * 2
    settings = [
        draw(n, traffic, KINDS[k % len(KINDS)], FIRST_SEED + k)
        for k, (n, traffic) in enumerate(cases)
    ]
    for k in survey(settings)[:3]:
        settings[k].run_again(FIRST_SEED + k, 5 * SLOTS[len(settings[k].rates)])


def bursty() -> None:
    cases = [(n, traffic, x) for x in ("poisson", "on-off") for n in (3, 4) for traffic in TRAFFIC]
    settings = []
    for k, (n, traffic, arrivals) in enumerate(cases):
        one = draw(n, traffic, KINDS[k % len(KINDS)], FIRST_SEED + 100 + k)
        settings.append(one._replace(name=f"{one.name}, {arrivals}", arrivals=arrivals))
    for k in survey(settings)[:2]:
        settings[k].run_again(FIRST_SEED + k, 4_000_000)


def climb() -> None:
    starts = [(3, "diagonal"), (3, "uniform"), (3, "random"), (4, "diagonal"), (4, "log-diagonal")]
    for seed, (n, traffic) in enumerate(starts, FIRST_SEED + 200):
        random, worst = np.random.default_rng(seed), draw(n, traffic, "two-level", seed)
        most = worst.ratios(AGENTS[1:2], seed, 200_000)[0]
        for _ in range(CHANGES):
            other = worst._replace(**Switch(worst.costs, worst.rates).mutated(random)._asdict())
            if (ratio := other.ratios(AGENTS[1:2], seed, 200_000)[0]) > most:
                worst, most = other, ratio
        worst._replace(name=f"from {worst.name}, to {most:.3f}").run_again(seed, 2_000_000)


def known() -> None:
    """The worst switch found so far. A climb against an earlier version of the agent found it."""
    rates = [[0.558, 0.052, 0.37], [0.361, 0.076, 0.543], [0.06, 0.853, 0.067]]
    costs = [[1.0, 9.7, 4.1], [1.0, 1000.0, 1.0], [1.0, 1.0, 971.0]]
    Setting("two rare, dear queues", np.array(rates), np.array(costs)).run_again(
        FIRST_SEED, 4_000_000
    )


PARTS = {part.__name__: part for part in (drawn, climb, bursty, known)}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    PARTS[sys.argv[1]]()
