"""Keeping two different training runs out of one folder."""

import json
from pathlib import Path

from ..support.storage import read_versioned, write_atomically
from .recipes import Recipe, settings

FORMAT = 1


def describe_run(agent: str, recipe: Recipe, seed: int, episodes: int) -> dict[str, object]:
    options = f"--seed {seed} --steps {recipe.steps} --validation-episodes {episodes}"
    command = f"fluidswitch train {agent} {options} --out DIR"
    return {"agent": agent, "command": command, "seed": seed, "settings": settings(recipe)}


def claim(folder: Path, run: dict[str, object], resume: bool) -> None:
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
