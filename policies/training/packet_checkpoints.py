"""The checkpoint and learning curve of a packet agent's training run. It needs no torch."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..evaluation.learning.validation import FIRST_VALIDATION_SEED
from ..learned.packet_agent import learned_rule
from ..reports.learning import Point, plot_learning
from ..support.plotting import save_figure
from ..support.storage import read_versioned, versions, write_atomically
from .base import RECORDED_COSTS, Trainer
from .evolution import draw_episode, fixed_ties
from .recipes import PacketTask, Recipe

FORMAT = 1  # of checkpoint.json
_VALIDATION = PacketTask(1, 2000, (4,), ("uniform",), (0.9,))  # the setting of packet-costs-v1


class PacketScore(NamedTuple):
    seed: int
    episodes: int
    ratio_to_max_weight: float  # the mean over the episodes
    first_costs: list[float]
    steps: int  # of training

    def summary(self) -> str:
        return f"{self.ratio_to_max_weight:.3f} times the cost of packet-max-weight in validation"


class PacketCheckpoints:
    """Keeps the last network. See `base.Checkpoints` for the methods."""

    count = 15

    def __init__(self, folder: Path, trainer: Trainer, recipe: Recipe, episodes: int) -> None:
        self._folder, self._trainer, self._episodes = folder, trainer, episodes
        self._path = folder / "checkpoint.json"
        self._curve: dict[int, float] = {}  # the ratio to max-weight, by round
        self.seconds = 0.0
        if self._path.exists():
            self._restore()
        self.save()  # also on resuming, since the checkpoint does not hold the whole score

    def _restore(self) -> None:
        try:
            saved = read_versioned(self._path, "a checkpoint", FORMAT, ("curve", "seconds"))
            self._curve = {int(steps): float(ratio) for steps, ratio in saved["curve"]}
            self._trainer.restore(saved, max(self._curve))
            self.seconds = float(saved["seconds"])
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"{self._path}: cannot be resumed ({error}); delete it to train from the start"
            ) from None

    def save(self) -> None:
        self.weights = self._trainer.weights()
        self.score = _validate(self._trainer, self._episodes)
        self._curve[self.score.steps] = self.score.ratio_to_max_weight
        saved = {"format": FORMAT, "curve": list(self._curve.items()), "seconds": self.seconds}
        write_atomically(self._path, json.dumps(saved | self._trainer.checkpoint()))

    def agent_facts(self) -> dict[str, object]:
        return {"n": None, "versions": versions()}

    def write_curve(self, agent: str) -> None:
        rows = "".join(f"{steps},{ratio}\n" for steps, ratio in self._curve.items())
        write_atomically(self._folder / "curve.csv", f"steps,ratio_to_max_weight\n{rows}")
        points = [Point(steps, ratio - 1) for steps, ratio in self._curve.items()]
        figure = plot_learning([points], "packet-max-weight", None, agent, "rounds")
        save_figure(figure, self._folder / "curve.png")

    def close(self) -> None:
        """It keeps no file open."""


def _validate(trainer: Trainer, episodes: int) -> PacketScore:
    tables, steps, costs, ratios = trainer.weights()["tables"], trainer.progress, [], []
    for seed in range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes):
        episode = draw_episode(_VALIDATION, seed)
        rule = learned_rule(trainer.network, tables, episode.n, episode.costs, episode.rates)
        slots = episode.slots()
        rule(slots, fixed_ties(episode.n), None)
        costs.append(float((episode.costs * slots.held).sum()))
        ratios.append(costs[-1] / episode.max_weight_cost())
    ratio = float(np.mean(ratios))
    return PacketScore(FIRST_VALIDATION_SEED, episodes, ratio, costs[:RECORDED_COSTS], steps)
