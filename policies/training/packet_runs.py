"""A training run of `packet-learned`: its folder, checkpoints and curve. It needs no torch."""

import json
import time
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..base import Array
from ..learned.agents import save_agent
from ..learned.packet_network import blended
from ..support.progress import progress_bar
from ..support.storage import exclusive, read_versioned, versions, write_atomically
from .curve import write_packet_curve
from .evolution import EvolutionTrainer, draw_episode
from .recipes import EvolutionRecipe, Lesson
from .run_directory import FORMAT, claim, describe_run
from .seeds import FIRST_VALIDATION_SEED

_CHECKPOINTS = 15
_RECORDED_COSTS = 10
_VALIDATION = Lesson(1, 2000, (4,), ("uniform",), (0.9,))  # the setting of packet-costs-v1


class PacketScore(NamedTuple):
    seed: int
    episodes: int
    ratio_to_max_weight: float  # the mean over the episodes
    first_costs: list[float]
    steps: int  # of training


def train(
    agent: str,
    recipe: EvolutionRecipe,
    folder: Path,
    seed: int,
    steps: int | None,
    episodes: int,
    resume: bool,
) -> PacketScore:
    """Train, keep the last checkpoint in `folder` and return its score."""
    recipe = replace(recipe, steps=steps or recipe.steps)
    run, path = describe_run(agent, recipe, seed, episodes), folder / "checkpoint.json"
    with exclusive(folder):
        claim(folder, run, resume)
        trainer = EvolutionTrainer(recipe, seed)
        curve, seconds = _restore(path, trainer)
        with progress_bar(f"training {agent}", recipe.steps) as show:
            while True:
                score = _validate(trainer.weights()["tables"], episodes, trainer.progress)
                curve[score.steps] = score.ratio_to_max_weight
                saved = {"curve": list(curve.items()), "seconds": seconds} | trainer.checkpoint()
                write_atomically(path, json.dumps({"format": FORMAT, **saved}))
                facts = {"network": trainer.network, "n": None, "versions": versions()}
                results = {"training_seconds": round(seconds), "score": score._asdict()}
                save_agent(folder, run | facts | results, trainer.weights())
                write_packet_curve(folder, curve, agent)
                if trainer.progress >= recipe.steps:
                    return score
                started, goal = time.perf_counter(), trainer.progress + recipe.steps / _CHECKPOINTS
                while trainer.progress < min(goal, recipe.steps):
                    trainer.advance()
                    show(trainer.progress)
                seconds += time.perf_counter() - started


def _restore(path: Path, trainer: EvolutionTrainer) -> tuple[dict[int, float], float]:
    """The curve so far, by round, and the seconds spent."""
    if not path.exists():
        return {}, 0.0
    try:
        saved: dict[str, Any] = read_versioned(path, "a checkpoint", FORMAT, ("curve", "seconds"))
        curve = {int(steps): float(ratio) for steps, ratio in saved["curve"]}
        trainer.restore(saved, max(curve))
        return curve, float(saved["seconds"])
    except (KeyError, TypeError, ValueError) as error:
        raise ValueError(
            f"{path}: cannot be resumed ({error}); delete it to train from the start"
        ) from None


def _validate(tables: Array, episodes: int, steps: int) -> PacketScore:
    costs, ratios = [], []
    for seed in range(FIRST_VALIDATION_SEED, FIRST_VALIDATION_SEED + episodes):
        episode = draw_episode(_VALIDATION, seed)
        costs.append(episode.cost(blended(tables, episode.costs)))
        ratios.append(costs[-1] / episode.max_weight_cost())
    ratio = float(np.mean(ratios))
    return PacketScore(FIRST_VALIDATION_SEED, episodes, ratio, costs[:_RECORDED_COSTS], steps)
