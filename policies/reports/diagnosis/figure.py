"""An episode's regret as a figure: the decisions on the left, and their cost on the right."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from ...base import Array
from ..tables import folded
from .regret import (
    EpisodeRegret,
    changed_queues,
    costly_steps,
    extra_idleness,
    has_loss,
    of_port,
    paying_port,
    port_name,
    queue_name,
)
from .words import headline, load_share, steps_carry

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POLICY, _LOSS, _GAIN = "#0072B2", "#D55E00", "#56B4E9"
_QUEUES = ("#D55E00", "#882255", "#E69F00", "#009E73")
_LABELLED_PORTS = 8  # up to this size, the cells of the excess have room for numbers
_FEWEST_STEPS = 10  # in the panels that show the costly steps from close by


def plot_regret(episode: EpisodeRegret) -> "Figure":
    from fluidswitch_env.model.figures import NotebookFigure  # slow to import

    rows = [["regret", "total"], ["busy", "backlog"], ["excess", "queues"]]
    if not has_loss(episode):
        rows = [["regret", "total"], ["excess", "queues"]]
    figure = NotebookFigure(figsize=(11, 0.5 + 3 * len(rows)), layout="constrained")
    panels = figure.subplot_mosaic(rows)  # type: ignore[arg-type]
    figure.get_layout_engine().set(h_pad=0.1)  # type: ignore[union-attr, call-arg]
    title = "\n".join(folded(headline(episode), 105))
    figure.suptitle(title, fontsize=11.5, weight="bold", parse_math=False)
    steps = _steps_shown(episode)
    _regret(panels["regret"], episode, steps)
    _total(panels["total"], episode)
    if has_loss(episode):
        port = paying_port(episode)
        _busy(panels["busy"], episode, port, steps)
        _backlog(panels["backlog"], episode, port)
    _excess(panels["excess"], episode)
    _queues(panels["queues"], episode)
    for name, panel in panels.items():
        if name != "excess":
            panel.spines[["top", "right"]].set_visible(False)
            panel.set_ylim(bottom=0)
            zoomed = name in ("regret", "busy") and steps < len(episode.regret)
            panel.set_xlabel(f"time (the first {steps:,} steps)" if zoomed else "time")
    return figure


def _steps_shown(episode: EpisodeRegret) -> int:
    """How many steps the left panels show. A few costly steps would vanish in a long episode."""
    steps, total = costly_steps(episode), len(episode.regret)
    wanted = max(_FEWEST_STEPS, 3 * (max(steps) + 1) // 2) if steps else total
    return wanted if wanted < total / 2 else total


def _title(panel: "Axes", words: str) -> None:
    panel.set_title("\n".join(folded(words, 60)), loc="left", fontsize=11)


def _regret(panel: "Axes", episode: EpisodeRegret, steps: int) -> None:
    times, regret = episode.times[: steps + 1], episode.regret[:steps].clip(0)
    # The outline keeps one step among thousands visible.
    panel.stairs(regret, times, fill=True, facecolor=_LOSS, edgecolor=_LOSS, linewidth=0.8)
    panel.set(ylabel="regret of each step", xlim=(0, times[-1]))
    if not costly_steps(episode):  # on their own scale, rounding errors would look like mistakes
        panel.set_ylim(top=0.01 * episode.cost or 1)
    _title(panel, steps_carry(episode) if has_loss(episode) else "No step loses anything")


def _busy(panel: "Axes", episode: EpisodeRegret, port: int, steps: int) -> None:
    times, name = episode.times[: steps + 1], port_name(port, episode.instance.n)
    ours, best = (100 * of_port(x[:steps], port) for x in (episode.rates, episode.optimal_rates))
    panel.stairs(ours, times, baseline=None, color=_POLICY, linewidth=1.8, label="policy")
    panel.stairs(best, times, baseline=None, color="black", linestyle="--", label="optimum")
    shade: dict[str, Any] = {"color": _LOSS, "alpha": 0.25, "linewidth": 0, "label": "service lost"}
    panel.stairs(np.maximum(ours, best), times, baseline=ours, fill=True, **shade)
    panel.set(ylabel=f"{name} busy (%)", xlim=(0, times[-1]), ylim=(0, 105))
    panel.legend(ncols=3, loc="lower right", fontsize=9, edgecolor="none")
    if extra_idleness(episode, port)[0]:
        _title(panel, f"The policy uses less of {name} than the optimum does")
    else:
        _title(panel, f"{name.capitalize()} keeps up with the optimum's total service")


def _backlog(panel: "Axes", episode: EpisodeRegret, port: int) -> None:
    name = port_name(port, episode.instance.n)
    load = float(of_port(episode.instance.arrival_rates, port))
    _compare(panel, episode, lambda queues: of_port(queues, port))
    panel.set_ylabel(f"fluid waiting at {name}")
    if extra_idleness(episode, port)[0]:
        _title(panel, f"So {name} falls behind, while arrivals take {load_share(load)} of it")
    else:
        _title(panel, f"The backlog of {name}")


def _total(panel: "Axes", episode: EpisodeRegret) -> None:
    _compare(panel, episode, lambda queues: (queues * episode.instance.costs).sum(axis=(1, 2)))
    panel.set_ylabel("holding cost per unit time")
    before = ", before discounting" if episode.instance.discount_rate else ""
    _title(panel, f"The cost of all queues{before}")


def _both(episode: EpisodeRegret) -> tuple[Array, Array, Array]:
    """Times, with the policy's and the optimum's queues, until both drain or the episode is cut."""
    times, ours, path = episode.times, episode.queues, episode.optimal_path
    if episode.drained:
        later = path.times[path.times > times[-1]]
        times, ours = np.append(times, later), np.pad(ours, [(0, len(later)), (0, 0), (0, 0)])
    return times, ours, path.queues_at(times)


def _compare(panel: "Axes", episode: EpisodeRegret, measure: Callable[[Array], Array]) -> None:
    times, queues, optimal_queues = _both(episode)
    ours, best = measure(queues), measure(optimal_queues)
    label = "policy" if episode.drained else "policy, until truncated"
    panel.plot(times, ours, color=_POLICY, linewidth=1.8, label=label)
    panel.plot(times, best, color="black", linestyle="--", linewidth=1, label="optimum")
    for edge, colour in (np.maximum(ours, best), _LOSS), (np.minimum(ours, best), _GAIN):
        panel.fill_between(times, best, edge, color=colour, alpha=0.25, linewidth=0)
    panel.set_xlim(0, times[-1])
    panel.legend(fontsize=9, edgecolor="none")


def _queues(panel: "Axes", episode: EpisodeRegret) -> None:
    n, count = episode.instance.n, len(_QUEUES)
    shown = changed_queues(episode, 1)[: count - 1] + changed_queues(episode, -1)[:1]
    if not shown:
        shown = [divmod(int(k), n) for k in np.argsort(-episode.queue_costs, axis=None)[:count]]
    times, ours, best = _both(episode)
    for (i, j), colour in zip(shown, _QUEUES, strict=False):
        panel.plot(times, ours[:, i, j], color=colour, linewidth=1.8, label=queue_name((i, j)))
        panel.plot(times, best[:, i, j], color=colour, linestyle="--", linewidth=1)
    waiting = np.flatnonzero(sum(ours[:, i, j] + best[:, i, j] for i, j in shown))
    end = times[min(waiting.max(initial=0) + 1, len(times) - 1)]
    panel.set(ylabel="fluid in the queue", xlim=(0, end))
    panel.set_ylim(top=1.15 * panel.get_ylim()[1])  # room for the legend
    panel.legend(ncols=count, loc="upper right", fontsize=9, edgecolor="none", borderaxespad=0)
    which = "queues that differ most" if has_loss(episode) else "costliest queues"
    _title(panel, f"The {which} (dashed: the optimum's)")


def _excess(panel: "Axes", episode: EpisodeRegret) -> None:
    from matplotlib.ticker import MaxNLocator

    n, excess = episode.instance.n, episode.excess
    top = max(np.abs(excess).max(), 0 if has_loss(episode) else 0.01 * episode.cost) or 1
    extent = (0.5, n + 0.5, n + 0.5, 0.5)
    image = panel.imshow(excess, "RdBu_r", vmin=-top, vmax=top, extent=extent, aspect="auto")
    panel.figure.colorbar(image, cax=panel.inset_axes((1.02, 0, 0.03, 1)))
    panel.set(xlabel="output", ylabel="input")
    for axis in panel.xaxis, panel.yaxis:
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if n <= _LABELLED_PORTS:
        for i, j in np.argwhere(np.abs(excess) > 0.02 * top):
            value = excess[i, j]
            colour = "white" if abs(value) > 0.6 * top else "black"
            style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 9 if n <= 5 else 7}
            text = f"{value:+,.0f}" if 100 <= abs(value) < 1e6 else f"{value:+.2g}"
            panel.text(j + 1, i + 1, text, color=colour, **style)
    if has_loss(episode):
        _title(panel, "Each queue's cost above the optimum's (red) or below")
    else:
        _title(panel, "Each queue's cost above the optimum's: 0 in all")
