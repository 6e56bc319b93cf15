"""The training loop of every agent, and the folder in which a run is kept."""

import json
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import replace
from pathlib import Path
from pkgutil import resolve_name

from ..learned.agents import save_agent
from ..support.progress import progress_bar
from ..support.storage import exclusive, read_versioned, write_atomically
from .base import Checkpoints, Score, Trainer
from .recipes import (
    RECIPES,
    EvolutionRecipe,
    ImitationRecipe,
    LongEvolutionRecipe,
    PathwiseRecipe,
    PlainPPORecipe,
    PPORecipe,
    Recipe,
    ReinforcementRecipe,
    SACRecipe,
    needs_torch,
    settings,
)

FORMAT = 1  # of run.json

# Each recipe's trainer and checkpoints. They are imported on use, since most need torch.
_FLUID, _PACKET = "fluid_checkpoints:FluidCheckpoints", "packet_checkpoints:PacketCheckpoints"
_PARTS = {
    PPORecipe: ("baselines:BaselineTrainer", _FLUID),
    SACRecipe: ("baselines:BaselineTrainer", _FLUID),
    ImitationRecipe: ("imitation:ImitationTrainer", _FLUID),
    ReinforcementRecipe: ("reinforcement:ReinforcementTrainer", _FLUID),
    PlainPPORecipe: ("plain_ppo:PlainPPOTrainer", _FLUID),
    PathwiseRecipe: ("pathwise:PathwiseTrainer", _FLUID),
    EvolutionRecipe: ("evolution:EvolutionTrainer", _PACKET),
    LongEvolutionRecipe: ("long_evolution:LongEvolutionTrainer", _PACKET),
}


def train(
    agent: str, folder: Path, seed: int, steps: int | None, episodes: int, resume: bool
) -> Score:
    """Train an agent into `folder`, and return its score on `episodes` validation episodes.

    After each checkpoint the folder holds a usable agent, and a run that can be resumed.
    """
    recipe = replace(RECIPES[agent], steps=steps or RECIPES[agent].steps)
    run = _describe_run(agent, recipe, seed, episodes)
    make_trainer, make_checkpoints = _parts(recipe)
    with exclusive(folder), _one_thread() if needs_torch(recipe) else nullcontext():
        _claim(folder, run, resume)
        trainer = make_trainer(recipe, seed)
        with (
            progress_bar(f"training {agent}", recipe.steps) as show,
            closing(make_checkpoints(folder, trainer, recipe, episodes)) as checkpoints,
        ):
            _write_agent(folder, run, trainer.network, checkpoints)
            while trainer.progress < recipe.steps:
                goal = min(trainer.progress + recipe.steps / checkpoints.count, recipe.steps)
                started = time.perf_counter()
                while trainer.progress < goal:
                    trainer.advance()
                    show(trainer.progress)
                checkpoints.seconds += time.perf_counter() - started
                checkpoints.save()
                _write_agent(folder, run, trainer.network, checkpoints)
    return checkpoints.score


def _parts(recipe: Recipe) -> tuple[Callable[[Recipe, int], Trainer], type[Checkpoints]]:
    trainer, checkpoints = _PARTS[type(recipe)]
    return resolve_name(f"{__package__}.{trainer}"), resolve_name(f"{__package__}.{checkpoints}")


def _one_thread() -> AbstractContextManager[object]:
    """The networks are too small to gain from more threads, and with one the results repeat."""
    import torch
    from threadpoolctl import threadpool_limits

    torch.set_num_threads(1)
    return threadpool_limits(1)


def _write_agent(
    folder: Path, run: dict[str, object], network: str, checkpoints: Checkpoints
) -> None:
    """Write the agent that the run keeps so far, and its learning curve."""
    description = run | {
        "network": network,
        **checkpoints.agent_facts(),
        "training_seconds": round(checkpoints.seconds),
        "score": checkpoints.score._asdict(),
    }
    save_agent(folder, description, checkpoints.weights)
    checkpoints.write_curve(str(run["agent"]))


def _describe_run(agent: str, recipe: Recipe, seed: int, episodes: int) -> dict[str, object]:
    """What run.json records, and what a resumed run must have in common with it."""
    options = f"--seed {seed} --steps {recipe.steps} --validation-episodes {episodes}"
    command = f"fluidswitch train {agent} {options} --out DIR"
    return {"agent": agent, "command": command, "seed": seed, "settings": settings(recipe)}


def _claim(folder: Path, run: dict[str, object], resume: bool) -> None:
    """Record a new run in an empty folder, or check that the folder holds this run to resume."""
    path = folder / "run.json"
    if not path.exists():
        if any(file.suffix != ".partial" for file in folder.iterdir()):
            raise ValueError(f"out: {folder} is not empty and holds no run; choose another folder")
        write_atomically(path, json.dumps({"format": FORMAT, **run}, indent=2) + "\n")
        return
    found = read_versioned(path, "a training run", FORMAT, run)
    if any(found[key] != value for key, value in run.items()):
        raise ValueError(
            f"out: {folder} holds a run with other settings ({found['command']}); "
            "repeat those, or choose another folder"
        )
    if not resume:
        raise ValueError(
            f"out: {folder} holds a run already; add --resume, or choose another folder"
        )
