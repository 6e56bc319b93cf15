"""The checkpoint, learning curve and TensorBoard log of a fluid agent's training run."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from ..base import Array
from ..support.plotting import colour, new_figure, percent_scale, save_figure
from ..support.storage import versions, write_atomically
from .base import Trainer
from .recipes import Recipe, ReinforcementRecipe
from .validation import FluidScore, Validation


class CurvePoint(NamedTuple):
    steps: int
    gap_to_optimum: float
    drained: float


class FluidCheckpoints:
    """Keeps the network that did best in validation. See `base.Checkpoints` for the methods.

    `ppo-equivariant` keeps its last network instead. Validation compares with the optimum, which
    must have no influence on that agent.
    """

    count = 30
    score: FluidScore
    weights: dict[str, Array]

    def __init__(self, folder: Path, trainer: Trainer, recipe: Recipe, episodes: int) -> None:
        self._folder, self._trainer = folder, trainer
        self._path = folder / "checkpoint.pt"
        self._keeps_last = isinstance(recipe, ReinforcementRecipe)
        self._curve: list[CurvePoint] = []
        self.seconds = 0.0
        if self._path.exists():
            self._restore()
        self._validation = Validation(episodes)
        self._board = SummaryWriter(str(folder / "tensorboard"), purge_step=trainer.progress + 1)
        if not self._curve:
            self.save()

    def _restore(self) -> None:
        try:
            saved = torch.load(self._path, weights_only=True)
            self._curve = [CurvePoint(**point) for point in saved["curve"]]
            self._trainer.restore(saved["trainer"], self._curve[-1].steps)
            self.weights = {name: each.numpy() for name, each in saved["best"]["weights"].items()}
            self.score, self.seconds = FluidScore(**saved["best"]["score"]), saved["seconds"]
        except Exception as error:  # torch has no one error for a bad file
            raise ValueError(
                f"{self._path}: damaged ({type(error).__name__}); delete it to train from the start"
            ) from None

    def save(self) -> None:
        trainer, weights = self._trainer, self._trainer.weights()
        score = self._validation.score(trainer.network, weights, trainer.progress)
        if not self._curve or self._keeps_last or score.beats(self.score):
            self.score, self.weights = score, weights
        self._curve.append(CurvePoint(score.steps, score.gap_to_optimum, score.drained))
        self._board.add_scalar("validation/gap_to_optimum", score.gap_to_optimum, score.steps)
        self._board.add_scalar("validation/drained", score.drained, score.steps)
        self._board.flush()
        tensors = {name: torch.from_numpy(array) for name, array in self.weights.items()}
        saved = {
            "curve": [point._asdict() for point in self._curve],
            "best": {"score": self.score._asdict(), "weights": tensors},
            "seconds": self.seconds,
            "trainer": trainer.checkpoint(),
        }
        buffer = io.BytesIO()
        torch.save(saved, buffer)
        write_atomically(self._path, buffer.getvalue())

    def agent_facts(self) -> dict[str, object]:
        n = None if self._trainer.network == "equivariant" else self._validation.n
        return {"n": n, "versions": versions("torch", "stable-baselines3")}

    def write_curve(self, agent: str) -> None:
        lines = (",".join(map(str, row)) + "\n" for row in [CurvePoint._fields, *self._curve])
        write_atomically(self._folder / "curve.csv", "".join(lines))
        steps, gaps, _ = np.transpose(self._curve)
        benchmark = self._validation.algorithm4_gap
        figure, axes = new_figure(6.4, 4)
        axes.plot(steps, 100 * gaps, "o-", ms=3, color=colour(agent), label=agent)
        axes.axhline(100 * benchmark, ls="--", color=colour("algorithm4"), label="Algorithm 4")
        axes.axhline(0, color=colour("optimal"), label="optimum")
        percent_scale(axes, 100 * max(gaps.max(), benchmark))
        unit = "rounds" if agent.endswith("equivariant") else "environment steps"
        axes.set(xlabel=unit, ylabel="mean gap to the optimum in validation (%)")
        axes.legend()
        save_figure(figure, self._folder / "curve.png")

    def close(self) -> None:
        self._board.close()
