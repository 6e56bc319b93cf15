"""Policies side by side on one episode, as a GIF."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import font_manager
from PIL import Image, ImageDraw, ImageFont

from fluidswitch_env.envs.rendering import Frame, Renderer

from ..evaluation.episodes.seeds import Seed, SeedRunner
from ..evaluation.rollout.actor import Actor
from ..evaluation.rollout.experiment import load_policies
from ..evaluation.setting import Setting
from ..evaluation.suites import with_suite
from ..reports.records import Failure
from ..reports.tables import failure_lines, printable
from ..support.plotting import colour
from ..support.progress import progress_bar

_COLUMNS, _BANNER = 3, 40
_FRAME_MILLISECONDS, _LAST_MILLISECONDS = 150, 2000


def write_replay(
    policies: list[str], seed: int, frames: int, file: Path, arguments: dict[str, Any]
) -> list[str]:
    """Write a GIF of the policies on one episode. Return notes on what was assumed about them.

    `arguments` are those of the environment, and may name a `suite`.
    """
    if file.suffix.lower() != ".gif":
        raise ValueError(f"out: a replay is a GIF; name a file that ends in .gif, not {file.name}")
    setting = _setting(**arguments)
    runner = SeedRunner(setting, [])
    _, notes = load_policies(policies, runner)
    names = list(runner.policies)
    # A first pass finds each episode's length, so that the frames can span them all.
    results = {name: runner.roll_out(name, Seed(seed)) for name in names}
    if failures := {name: one for name, one in results.items() if isinstance(one, Failure)}:
        raise ValueError("; ".join(failure_lines(failures)))
    shown = _spread(max(runner.actor(name).steps for name in names), frames)
    played = {name: _frames(runner.actor(name), seed, runner.limit(seed), shown) for name in names}
    longest = max(frame.queues.max() for episode in played.values() for frame in episode)
    with progress_bar("drawing", len(names)) as show:
        films = []
        for name, episode in played.items():
            films.append(_film(name, [frame._replace(longest=longest) for frame in episode]))
            show(len(films))
    images = [_tiled([film[min(k, len(film) - 1)] for film in films]) for k in range(len(shown))]
    durations = [_FRAME_MILLISECONDS] * (len(images) - 1) + [_LAST_MILLISECONDS]
    file.parent.mkdir(parents=True, exist_ok=True)
    images[0].save(file, save_all=True, append_images=images[1:], duration=durations, loop=0)
    return notes


def _setting(suite: str | None = None, **given: Any) -> Setting:
    arguments = with_suite(suite, given)
    return Setting.of(**{k: v for k, v in arguments.items() if k not in ("episodes", "seed")})


def _spread(steps: int, frames: int) -> set[int]:
    """Choose the steps to draw: all if there are frames enough, or else more of the early ones."""
    if steps < frames:
        return set(range(steps + 1))
    k = np.arange(frames)
    return set((k + np.round((steps + 1 - frames) * (k / k[-1]) ** 3)).astype(int).tolist())


def _frames(actor: Actor, seed: int, limit: int, shown: set[int]) -> list[Frame]:
    frames = []
    with actor.running(seed):
        for _ in actor.episode(seed, limit):
            if actor.steps in shown or actor.meter.over:
                frames.append(actor.meter.switch._frame())
    return frames


def _film(name: str, frames: list[Frame]) -> list[Image.Image]:
    font = ImageFont.truetype(font_manager.findfont("DejaVu Sans"), 22)
    renderer, film = Renderer(), []
    for frame in frames:
        picture = Image.fromarray(np.asarray(renderer.render("rgb_array", frame, fps=1)))
        panel = Image.new("RGB", (picture.width, picture.height + _BANNER), "white")
        panel.paste(picture, (0, _BANNER))
        place = (picture.width / 2, _BANNER / 2)
        ImageDraw.Draw(panel).text(place, printable(name), colour(name), font, "mm")
        film.append(panel)
    return film


def _tiled(panels: list[Image.Image]) -> Image.Image:
    (width, height), columns = panels[0].size, min(len(panels), _COLUMNS)
    sheet = Image.new("RGB", (columns * width, -(-len(panels) // columns) * height), "white")
    for k, panel in enumerate(panels):
        sheet.paste(panel, (k % columns * width, k // columns * height))
    return sheet.quantize(method=Image.Quantize.FASTOCTREE)
