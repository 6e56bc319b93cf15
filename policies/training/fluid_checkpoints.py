"""The checkpoint, learning curve and TensorBoard log of a fluid agent's training run."""

import io
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from fluidswitch_env import FluidSwitchVectorEnv, State

from ..base import Array, priorities_action
from ..evaluation.learning.validation import FIRST_VALIDATION_SEED, Validation
from ..learned.agents import EQUIVARIANT_FEATURES, agent_priorities
from ..reports.learning import Point, plot_learning
from ..support.plotting import save_figure
from ..support.storage import versions, write_atomically
from .base import RECORDED_COSTS, Trainer
from .recipes import CostRecipe, PlainPPORecipe, PPORecipe, Recipe, SACRecipe

_COLUMNS = ("steps", "gap_to_optimum", "drained")  # of curve.csv, and of the checkpoint's curve


class FluidScore(NamedTuple):
    seed: int
    episodes: int
    gap_to_optimum: float
    drained: float
    first_costs: list[float]
    steps: int  # of training

    def summary(self) -> str:
        gap, drained = self.gap_to_optimum, self.drained
        return f"{gap:.2%} above the optimum in validation, {drained:.1%} drained"

    def beats(self, other: "FluidScore") -> bool:
        """Whether it drained more episodes, or as many with a smaller gap."""
        return (-self.drained, self.gap_to_optimum) < (-other.drained, other.gap_to_optimum)


class FluidCheckpoints:
    """Keeps the network that did best in validation. See `base.Checkpoints` for the methods.

    An agent that learns from cost alone keeps its last network instead. Validation compares with
    the optimum, which must have no influence on it.
    """

    count = 30
    score: FluidScore
    weights: dict[str, Array]

    def __init__(self, folder: Path, trainer: Trainer, recipe: Recipe, episodes: int) -> None:
        self._folder, self._trainer = folder, trainer
        self._path = folder / "checkpoint.pt"
        self._keeps_last = isinstance(recipe, CostRecipe)
        counts_steps = isinstance(recipe, PPORecipe | SACRecipe | PlainPPORecipe)
        self._unit = "environment steps" if counts_steps else "rounds"
        self._curve: list[Point] = []
        self.seconds = 0.0
        if self._path.exists():
            self._restore()
        self._validation = Validation(episodes, None, {}, progress=False)
        self._env = FluidSwitchVectorEnv(episodes, action_mode="priorities")
        self._board = SummaryWriter(str(folder / "tensorboard"), purge_step=trainer.progress + 1)
        if not self._curve:
            self.save()

    def _restore(self) -> None:
        try:
            saved = torch.load(self._path, weights_only=True)
            rows = [[row[key] for key in _COLUMNS] for row in saved["curve"]]
            # Checkpoints of versions before 0.4.0 have no intervals.
            intervals = saved.get("intervals", [(np.nan, np.nan)] * len(rows))
            self._curve = [
                Point(steps, gap, low, high, drained)
                for (steps, gap, drained), (low, high) in zip(rows, intervals, strict=True)
            ]
            self._trainer.restore(saved["trainer"], self._curve[-1].steps)
            self.weights = {name: each.numpy() for name, each in saved["best"]["weights"].items()}
            self.score, self.seconds = FluidScore(**saved["best"]["score"]), saved["seconds"]
        except Exception as error:  # torch has no one error for a bad file
            raise ValueError(
                f"{self._path}: damaged ({type(error).__name__}); delete it to train from the start"
            ) from None

    def save(self) -> None:
        trainer, weights = self._trainer, self._trainer.weights()
        costs, drained = roll_out_together(self._env, trainer.network, weights)
        point = Point.of(trainer.progress, self._validation.gaps(costs), drained)
        first = costs[:RECORDED_COSTS].tolist()
        score = FluidScore(
            FIRST_VALIDATION_SEED, len(costs), point.gap, drained, first, point.steps
        )
        if not self._curve or self._keeps_last or score.beats(self.score):
            self.score, self.weights = score, weights
        self._curve.append(point)
        self._board.add_scalar("validation/gap_to_optimum", score.gap_to_optimum, score.steps)
        self._board.add_scalar("validation/drained", score.drained, score.steps)
        self._board.flush()
        tensors = {name: torch.from_numpy(array) for name, array in self.weights.items()}
        saved = {
            "curve": [dict(zip(_COLUMNS, row, strict=True)) for row in self._rows()],
            "intervals": [(each.low, each.high) for each in self._curve],
            "best": {"score": self.score._asdict(), "weights": tensors},
            "seconds": self.seconds,
            "trainer": trainer.checkpoint(),
        }
        buffer = io.BytesIO()
        torch.save(saved, buffer)
        write_atomically(self._path, buffer.getvalue())

    def _rows(self) -> list[tuple[int, float, float]]:
        return [(point.steps, point.gap, point.drained) for point in self._curve]

    def agent_facts(self) -> dict[str, object]:
        n = None if self._trainer.network in EQUIVARIANT_FEATURES else self._env.n
        return {"n": n, "versions": versions("torch", "stable-baselines3")}

    def write_curve(self, agent: str) -> None:
        lines = (",".join(map(str, row)) + "\n" for row in [_COLUMNS, *self._rows()])
        write_atomically(self._folder / "curve.csv", "".join(lines))
        baseline = "Algorithm 4", self._validation.baseline_gap
        figure = plot_learning([self._curve], "optimum", baseline, agent, self._unit)
        save_figure(figure, self._folder / "curve.png")

    def close(self) -> None:
        self._board.close()


def roll_out_together(
    env: FluidSwitchVectorEnv, network: str, weights: dict[str, Array]
) -> tuple[Array, float]:
    """The validation episodes' costs, and the share that drained, with one in each sub-environment.

    Our networks take a batch of states, which is much faster than `Validation.roll_out`.
    """
    observations, _ = env.reset(seed=FIRST_VALIDATION_SEED)
    costs, running, drained = np.zeros(env.num_envs), np.ones(env.num_envs, bool), 0
    while running.any():
        state = State.from_observation(observations[running])
        actions = np.zeros((env.num_envs, env.n**2))
        priorities = agent_priorities(network, weights, state, env.discount_rate, env.dt)
        actions[running] = priorities_action(priorities)
        observations, rewards, terminated, truncated, _ = env.step(actions)
        costs -= rewards * running
        drained += int((terminated & running).sum())
        running &= ~(terminated | truncated)
    return costs, drained / len(costs)
