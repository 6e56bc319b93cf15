"""What the learned packet schedulers achieve: python benchmarks/packet_learned.py PART [FOLDER ...]

PART is suites, optimum, patterns, published, capacity, stability, tails or speed. The agents are
`packet-learned`, `packet-learned-2`, and then any folders that `fluidswitch train` wrote. Training
and validation never saw these seeds, and the schedulers of a row meet the same arrivals.
"""

import sys
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import policies
from fluidswitch_env import PacketSwitchEnv
from fluidswitch_env.traffic.generators import PATTERNS
from policies.evaluation.suites import SUITES, with_suite
from policies.learned.agents import SHIPPED
from policies.learned.packet_agent import PacketAgent
from policies.studies.delay import PUBLISHED_PPO, SIZES, switch_arguments

AGENTS = [SHIPPED / "packet-learned", SHIPPED / "packet-learned-2", *map(Path, sys.argv[2:])]
FRESH = 500  # the first seed of the parts whose results on seed 0 guided the recipe
BINS = 25  # of which the first is warm-up
PAPER = Path(__file__).parents[1] / "examples" / "paper_3x3.json"


def build(name: str | Path, env: PacketSwitchEnv) -> Any:
    if isinstance(name, Path):
        return PacketAgent(env, name)
    return policies.make(name, env)


def play(
    names: list[Any], env: PacketSwitchEnv, seed: int, slots: int, bins: int = BINS
) -> Iterator[np.ndarray]:
    """For each bin: each scheduler's mean cost, packets served, last fullest port and backlog."""
    env.reset(seed=seed)
    players, costs = [build(name, env) for name in names], env.instance.costs.flatten()
    queues = [np.zeros(env.n**2) for _ in names]
    for player in players:
        player.reset(seed)
    for _ in range(bins):
        arrivals, rows = env._arrivals_ahead(slots // bins), []
        for player, held in zip(players, queues, strict=True):
            cost, _, served = player.run(held, costs, arrivals)
            fullest = max(held.reshape(env.n, -1).sum(side).max() for side in (0, 1))
            rows.append((cost / len(arrivals), served, fullest, held.sum()))
        yield np.array(rows)


def mean_costs(names: list[Any], env: PacketSwitchEnv, seed: int, slots: int) -> np.ndarray:
    return np.array(list(play(names, env, seed, slots)))[1:, :, 0]


def shown(samples: np.ndarray) -> str:
    """Format each column's mean, plus or minus two standard errors."""
    errors = 2 * samples.std(axis=0, ddof=1) / len(samples) ** 0.5
    return "  ".join(f"{m:.3f} ± {e:.3f}" for m, e in zip(samples.mean(0), errors, strict=True))


def ratios(costs: np.ndarray) -> str:
    """Format each later column's total as a ratio to the first's, with the paired error."""
    return shown(1 + (costs[:, 1:] - costs[:, :1]) / costs[:, 0].mean())


def suites() -> None:
    rivals = ["lpf,weighted=True", "lpf", "packet-cmu", "islip", "pim"]
    for suite in (name for name in SUITES if name.startswith("packet-")):
        fixed = with_suite(suite, {})
        keys = ("n", "traffic", "load", "costs", "horizon", "trace")
        arguments = {key: fixed.get(key) for key in keys}
        env, episodes = PacketSwitchEnv(**arguments), fixed["episodes"]
        names = ["packet-max-weight", *AGENTS, *rivals]
        costs = np.array([next(play(names, env, s, env.horizon, 1))[:, 0] for s in range(episodes)])
        print(f"{suite}: mean of cost ÷ packet-max-weight's")
        for name, column in zip(names[1:], costs.T[1:], strict=True):
            print(f"  {shown((column / costs[:, 0])[:, None])}  {name}")


def optimum() -> None:
    print("n = 2, uniform load 0.9, drawn costs: cost ÷ packet-optimal's, max-weight first")
    env, rows = PacketSwitchEnv(n=2, traffic="uniform"), []
    for seed in range(FRESH, FRESH + 20):
        env.reset(seed=seed)
        best, costs = policies.make("packet-optimal", env), env.instance.costs.flatten()
        best.prepare(env.instance)
        players = [best, *(build(name, env) for name in ["packet-max-weight", *AGENTS])]
        arrivals = env._arrivals_ahead(500_000)
        totals = np.array([player.run(np.zeros(4), costs, arrivals)[0] for player in players])
        rows.append(totals[1:] / totals[0])
        print(f"  seed {seed}, costs {costs.round(2)}: {rows[-1].round(3)}")
    print(f"  mean: {shown(np.array(rows))}")


def patterns() -> None:
    print("unit costs, load 0.9: cost ÷ packet-learned's, lpf first")
    for traffic in (*PATTERNS, "random"):
        for n, slots in ((3, 200_000), (4, 200_000), (8, 50_000), (12, 25_000), (16, 25_000)):
            env = PacketSwitchEnv(traffic=traffic, costs=np.ones((n, n)))
            costs = mean_costs([AGENTS[0], "lpf", *AGENTS[1:]], env, FRESH, slots)
            print(f"  {traffic:12} {n:2}  {ratios(costs)}")


def published() -> None:
    print("mean packets at load 0.9: RL4Switch's PPO, then ours, then ours ÷ packet-learned's")
    for traffic, results in PUBLISHED_PPO.items():
        for n, result in zip(SIZES, results, strict=True):
            env = PacketSwitchEnv(**switch_arguments(traffic, n), costs=np.ones((n, n)))
            costs = mean_costs(AGENTS, env, FRESH, 8_000_000 // n)
            print(f"  {traffic:9} {n}  {result:6}  {shown(costs)}  |  {ratios(costs)}")


def capacity() -> None:
    print("diagonal traffic at load 0.98, drawn costs: cost ÷ packet-max-weight's, on 15 draws")
    for n, slots in ((4, 1_000_000), (8, 500_000), (16, 200_000)):
        env = PacketSwitchEnv(n=n, traffic="diagonal", load=0.98)
        names = ["packet-max-weight", *AGENTS]
        costs = np.array([mean_costs(names, env, seed, slots).mean(axis=0) for seed in range(15)])
        for column in costs.T[1:] / costs[:, 0]:
            print(
                f"  n = {n}, {slots:,} slots: median {np.median(column):.2f}, above 1 on "
                f"{np.sum(column > 1)}, worst {column.max():.1f} on seed {column.argmax()}"
            )


def stability() -> None:
    spread = 10 ** -np.linspace(0, 2, 16)[np.random.default_rng(0).permutation(16)].reshape(4, 4)
    heavy: dict[str, Any] = {"traffic": "uniform", "load": 0.99}
    cases: dict[str, tuple[dict[str, Any], int]] = {
        "load 0.99, n = 4": (heavy | {"n": 4}, 1_000_000),
        "and costs 1 to 100": (heavy | {"costs": spread}, 1_000_000),
        "and bursts": (heavy | {"costs": spread, "arrivals": "on-off"}, 2_000_000),
        "load 0.99, n = 16": (heavy | {"n": 16}, 200_000),
        "the paper's 3×3": ({"instance": PAPER}, 1_000_000),
    }
    print("share served, and the fullest port seen in each half: packet-max-weight, then agents")
    for label, (arguments, slots) in cases.items():
        bins = np.array(
            list(play(["packet-max-weight", *AGENTS], PacketSwitchEnv(**arguments), 0, slots, 100))
        )
        print(f"  {label}, {slots:,} slots")
        for cost, served, fullest, held in bins.transpose(1, 2, 0):
            share, halves = served.sum() / (served.sum() + held[-1]), fullest.reshape(2, -1).max(1)
            print(f"    {share:.3%}  {halves}  mean cost {cost.mean():.1f}")


def tails() -> None:
    print("n = 4, uniform load 0.9, 1,000,000 slots")
    names = ["packet-learned-2", "packet-learned", "packet-max-weight", "lpf", "lpf,weighted=True"]
    keys = ("mean_cost", "mean_delay", "delay_p99", "delay_p999", "fairness")
    in_turn = np.random.default_rng(FRESH).permutation(16).reshape(4, 4)
    for label, costs in (("unit costs", np.ones((4, 4))), ("costs from 1 to 16", 1.0 + in_turn)):
        report = policies.steady_state(
            names, [0.9], 1_000_000, FRESH, progress=False, traffic="uniform", costs=costs
        )
        print(f"  {label}: {', '.join(keys)}")
        for name, row in report.to_dict()["policies"].items():
            figures = (row[key][0] for key in keys)
            print(f"    {name:18}", *("none" if x is None else f"{x:.4g}" for x in figures))


def speed() -> None:
    print("CPU time of a slot at n = 8 and uniform traffic ÷ lpf's, the least of five tries each")
    for load, costs in ((0.5, None), (0.9, None), (0.9, np.ones((8, 8))), (0.99, None)):
        env = PacketSwitchEnv(n=8, traffic="uniform", load=load, costs=costs)
        env.reset(seed=0)
        arrivals, least = env._arrivals_ahead(20_000), np.full(3, np.inf)
        for _ in range(5):
            for k, name in enumerate(("lpf", *AGENTS[:2])):
                player, started = build(name, env), time.process_time()
                player.run(np.zeros(64), env.instance.costs.flatten(), arrivals)
                least[k] = min(least[k], time.process_time() - started)
        kind = "drawn" if costs is None else "unit"
        print(f"  load {load}, {kind} costs: {(least[1:] / least[0]).round(1)}")


PARTS = {
    part.__name__: part
    for part in (suites, optimum, patterns, published, capacity, stability, tails, speed)
}

if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[1] not in PARTS:
        sys.exit(__doc__)
    PARTS[sys.argv[1]]()
