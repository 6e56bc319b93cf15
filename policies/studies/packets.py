"""The packet switch against the fluid model, and against published results."""

import operator
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from fluidswitch_env import Instance, PacketSwitchEnv

from .. import zoo
from ..optimal.continuous import solve
from ..optimal.horizon import packet_bound
from ..support.plotting import colour, new_panels, save_figure
from .common import Table, each, publish, write_csv

_SCALES = (1, 10, 100)
_TRACKED = ("packet:algorithm4-fast", "packet:optimal", "packet:equivariant", "packet-max-weight")
_EPSILON = 0.02
_BATCHES = 20
CMU_EXAMPLE = Instance(
    arrival_rates=[[0.45, 0.45, 0], [0.45, 0, 0.45], [0.0, 0.0, 0.0]],
    costs=[[0.1, 1, 0], [0.5, 0, 1], [0.0, 0.0, 0.0]],
    initial_queues=np.zeros((3, 3)),
    discount_rate=0,
)


def run(folder: Path, instances: int, jobs: int | None) -> str:
    table = [["quantity", "expected", "ours"]]
    table += _fluid_limit(folder, max(instances // 100, 1), jobs)
    horizon = 2000 * instances
    cases: list[tuple[object, ...]] = [(_heavy_traffic, n, horizon) for n in (3, 2)]
    cases += [(_islip, 16, horizon // 10)]
    cases += [(_growth, name, horizon // 20) for name in ("packet-cmu", "packet:algorithm4-fast")]
    table += each("long runs", operator.call, cases, jobs)
    return publish(folder / "packets.md", table)


def slots(
    env: PacketSwitchEnv, policy: Callable[[np.ndarray], np.ndarray], seed: int
) -> Iterator[tuple[np.ndarray, float]]:
    """Run an episode, and return the flat queues after each slot and the episode's cost."""
    observation, _ = env.reset(seed=seed)
    for _ in range(env.horizon):
        observation, reward, *_ = env.step(policy(observation))
        yield observation[: env.n**2], -reward


def scaled_episode(name: str, scale: int, seed: int) -> dict[str, Any]:
    """An episode on a default instance beside Algorithm 4's fluid path, at whole fluid times."""
    env = PacketSwitchEnv(scale=scale)
    cost, samples = 0.0, []
    for slot, (queues, paid) in enumerate(slots(env, zoo.make(name, env), seed), start=1):
        cost += paid
        if slot % scale == 0:
            samples.append(queues / scale)
    path = solve("algorithm4-fast", env.instance)
    fluid = path.queues_at(scale * np.arange(1, len(samples) + 1)).reshape(len(samples), -1) / scale
    return {
        "cost": cost / scale**2,
        "fluid_cost": float(path.cost_until(env.horizon)) / scale**2,
        "distance": float(np.abs(samples - fluid).sum(axis=1).mean()),
        "totals": np.array([np.sum(samples, axis=1), fluid.sum(axis=1)]),
    }


def _scaled_bound(scale: int, seed: int) -> float:
    env = PacketSwitchEnv(scale=scale)
    env.reset(seed=seed)
    return packet_bound(env.instance, env.horizon) / scale**2


def _fluid_limit(folder: Path, count: int, jobs: int | None) -> Table:
    cases = list(product(_TRACKED, _SCALES, range(count)))
    results = dict(zip(cases, each("scaled episodes", scaled_episode, cases, jobs), strict=True))
    episodes = list(product(_SCALES, range(count)))
    bounds = dict(zip(episodes, each("bounds", _scaled_bound, episodes, jobs), strict=True))
    for (_, scale, seed), result in results.items():
        result["bound"] = bounds[scale, seed]
    keys = ["cost", "fluid_cost", "bound", "distance"]
    rows = ([*case, *(result[key] for key in keys)] for case, result in results.items())
    write_csv(folder / "fluid_limit.csv", ["policy", "scale", "seed", *keys], rows)

    def mean(name: str, scale: int, key: str) -> float:
        return float(np.mean([results[name, scale, seed][key] for seed in range(count)]))

    ours = _TRACKED[0]
    figure, panels = new_panels(10, 3.2, len(_SCALES), sharey=True)
    for panel, scale in zip(panels, _SCALES, strict=True):
        packets, fluid = results[ours, scale, 0]["totals"]
        times = np.arange(1, len(fluid) + 1)
        panel.plot(times, packets, color=colour(ours), lw=1, label=ours)
        panel.plot(times, fluid, color="0.4", ls="--", label="Algorithm 4's fluid path")
        panel.set(xlabel="slots / R", title=f"R = {scale}, seed 0")
    panels[0].set_ylabel("packets in the switch / R")
    panels[-1].legend()
    save_figure(figure, folder / "fluid_limit.png")
    paths = (
        [s, t, *pair] for s in _SCALES for t, pair in enumerate(results[ours, s, 0]["totals"].T, 1)
    )
    write_csv(folder / "fluid_limit_paths.csv", ["scale", "time", "packets", "fluid"], paths)

    def by_scale(value: Callable[[int], str]) -> str:
        return ", ".join(map(value, _SCALES))

    def above(name: str, key: str) -> str:
        return by_scale(
            lambda scale: f"{mean(name, scale, 'cost') / mean(name, scale, key) - 1:.1%}"
        )

    distances = by_scale(lambda scale: f"{mean(ours, scale, 'distance'):.1f}")
    return [
        ["distance to the fluid path at R = 1, 10, 100", "tends to 0", distances],
        [f"{ours}: mean cost above its fluid path", "tends to 0", above(ours, "fluid_cost")],
        *([f"{name}: mean cost above the bound", "", above(name, "bound")] for name in _TRACKED),
    ]


def _heavy_traffic(n: int, horizon: int) -> list[str]:
    """Compare with Maguluri and Srikant's heavy-traffic limit, with an interval by batch means.

    The first batch is dropped as warm-up.
    """
    empty = np.zeros((n, n))
    env = PacketSwitchEnv(
        traffic="uniform", load=1 - _EPSILON, initial_queues=empty, horizon=horizon
    )
    policy = zoo.make("packet-max-weight", env, weighted=False)
    totals = np.fromiter((queues.sum() for queues, _ in slots(env, policy, 0)), float)
    means = [_EPSILON * batch.mean() for batch in np.array_split(totals, _BATCHES + 1)[1:]]
    ours = f"{np.mean(means):.3f} ± {2.093 * np.std(means, ddof=1) / _BATCHES**0.5:.3f}"
    quantity = f"max-weight, n = {n}: ε × mean queue at ε = {_EPSILON}"
    return [quantity, f"{n - 1.5 + 0.5 / n:.3f}", ours]


def _islip(n: int, horizon: int) -> list[str]:
    empty = np.zeros((n, n))
    env = PacketSwitchEnv(
        action_mode="matching", horizon=horizon, traffic="uniform", load=0.98, initial_queues=empty
    )
    totals = [queues.sum() for queues, _ in slots(env, zoo.make("islip", env, iterations=1), 0)]
    growth = (totals[-1] - totals[horizon // 2]) / (horizon / 2 * n * 0.98)
    quantity = f"islip, 1 iteration, n = {n}, load 0.98: share of arrivals served"
    return [quantity, "100%", f"{1 - growth:.2%}"]


def _growth(name: str, horizon: int) -> list[str]:
    env = PacketSwitchEnv(instance=CMU_EXAMPLE, horizon=horizon)
    for _ in slots(env, zoo.make(name, env), 0):
        pass
    expected = 0.45 - 0.55**2 if name == "packet-cmu" else 0
    quantity = f"{name}: growth of queue (1,1) in the 3×3 example"
    return [quantity, f"{expected:.4g}", f"{env.queues[0, 0] / horizon:.4f}"]
