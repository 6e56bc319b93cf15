"""A training run: its folder, checkpoints and validation."""

import io
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import torch
from threadpoolctl import threadpool_limits
from torch.utils.tensorboard import SummaryWriter

from ..base import Array
from ..learned.agents import save_agent
from ..support.progress import progress_bar
from ..support.storage import exclusive, versions, write_atomically
from .baselines import BaselineTrainer
from .curve import Point, write_curve
from .imitation import ImitationTrainer
from .recipes import RECIPES, EvolutionRecipe, ImitationRecipe, Recipe, ReinforcementRecipe
from .reinforcement import ReinforcementTrainer
from .run_directory import claim, describe_run
from .validation import Score, Validation

_CHECKPOINTS = 30


class Trainer(Protocol):
    network: str

    @property
    def progress(self) -> int: ...
    def advance(self) -> None: ...
    def weights(self) -> dict[str, Array]: ...
    def checkpoint(self) -> dict[str, Any]: ...
    def restore(self, checkpoint: dict[str, Any], progress: int) -> None: ...


@dataclass
class RunState:
    best: Score
    weights: dict[str, Array]  # those that scored `best`
    curve: list[Point]
    seconds: float = 0.0


def train(
    agent: str, folder: Path, seed: int, steps: int | None, episodes: int, resume: bool
) -> Score:
    """Train, keep in `folder` the checkpoint that did best in validation, and return its score.

    `ppo-equivariant` keeps its last instead, so that the optimum has no part in what it is.
    """
    total = steps or RECIPES[agent].steps
    recipe = replace(RECIPES[agent], steps=total)
    run = describe_run(agent, recipe, seed, episodes)
    torch.set_num_threads(1)  # the networks are too small for more, and results then repeat
    with exclusive(folder), threadpool_limits(1):
        claim(folder, run, resume)
        trainer = _trainer(recipe, seed)
        state = _restore(folder / "checkpoint.pt", trainer)
        with (
            progress_bar(f"training {agent}", total) as show,
            SummaryWriter(str(folder / "tensorboard"), purge_step=trainer.progress + 1) as board,
        ):
            validation = Validation(episodes)
            if state is None:
                weights = trainer.weights()
                state = RunState(validation.score(trainer.network, weights, 0), weights, [])
                _checkpoint(folder, trainer, state, state.best, board)
            _publish(folder, run, trainer.network, state, validation)
            while trainer.progress < total:
                started, goal = time.perf_counter(), trainer.progress + total / _CHECKPOINTS
                while trainer.progress < min(goal, total):
                    trainer.advance()
                    show(trainer.progress)
                state.seconds += time.perf_counter() - started
                weights = trainer.weights()
                score = validation.score(trainer.network, weights, trainer.progress)
                if isinstance(recipe, ReinforcementRecipe) or score.beats(state.best):
                    state.best, state.weights = score, weights
                _checkpoint(folder, trainer, state, score, board)
                _publish(folder, run, trainer.network, state, validation)
    return state.best


def _trainer(recipe: Recipe, seed: int) -> Trainer:
    if isinstance(recipe, ImitationRecipe):
        return ImitationTrainer(recipe, seed)
    if isinstance(recipe, ReinforcementRecipe):
        return ReinforcementTrainer(recipe, seed)
    assert not isinstance(recipe, EvolutionRecipe), "`packet_runs` trains it"
    return BaselineTrainer(recipe, seed)


def _restore(path: Path, trainer: Trainer) -> RunState | None:
    if not path.exists():
        return None
    try:
        saved = torch.load(path, weights_only=True)
        curve = [Point(**point) for point in saved["curve"]]
        trainer.restore(saved["trainer"], curve[-1].steps)
        weights = {name: tensor.numpy() for name, tensor in saved["best"]["weights"].items()}
        return RunState(Score(**saved["best"]["score"]), weights, curve, saved["seconds"])
    except Exception as error:  # torch has no one error for a bad file
        raise ValueError(
            f"{path}: damaged ({type(error).__name__}); delete it to train from the start"
        ) from None


def _checkpoint(
    folder: Path, trainer: Trainer, state: RunState, score: Score, board: SummaryWriter
) -> None:
    state.curve.append(Point(score.steps, score.gap_to_optimum, score.drained))
    board.add_scalar("validation/gap_to_optimum", score.gap_to_optimum, score.steps)
    board.add_scalar("validation/drained", score.drained, score.steps)
    board.flush()
    tensors = {name: torch.from_numpy(array) for name, array in state.weights.items()}
    best = {"score": state.best._asdict(), "weights": tensors}
    saved = {"curve": [p._asdict() for p in state.curve], "best": best, "seconds": state.seconds}
    buffer = io.BytesIO()
    torch.save(saved | {"trainer": trainer.checkpoint()}, buffer)
    write_atomically(folder / "checkpoint.pt", buffer.getvalue())


def _publish(
    folder: Path, run: dict[str, object], network: str, state: RunState, validation: Validation
) -> None:
    description = run | {
        "network": network,
        "n": None if network == "equivariant" else validation.n,
        "versions": versions("torch", "stable-baselines3"),
        "training_seconds": round(state.seconds),
        "score": state.best._asdict(),
    }
    save_agent(folder, description, state.weights)
    write_curve(folder, state.curve, str(run["agent"]), validation.algorithm4_gap)
