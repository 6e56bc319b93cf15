"""An episode's regret, explained in words."""

import numpy as np

from fluidswitch_env import port_loads

from ...base import Array
from ..tables import aligned, amount, described, folded, percent, printable
from .regret import (
    VISIBLE_RATE,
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

_WIDTH = 100
_RATES, _PAYING, _SAVING, _SPANS = 6, 5, 2, 5  # the most of each that are listed
_SETTINGS = ("suite", "n", "load", "traffic", "discount_rate", "dt")


def explain(episode: EpisodeRegret) -> str:
    parts = [_paragraph(described(episode.settings, _SETTINGS)), _paragraph(headline(episode))]
    if not episode.drained:
        parts.append(_paragraph(_truncation(episode)))
    if has_loss(episode):
        parts += [_paragraph(f"When: {_when(episode)}"), _paragraph(f"Where: {_where(episode)}")]
        parts += [_step(episode, step) for step in sorted(episode.best_rates)]
        parts.append(_queues(episode))
    else:
        parts.append("There is no loss to explain: the two agree to within the solver's accuracy.")
    return "\n\n".join(parts + [_paragraph(printable(note)) for note in episode.notes])


def headline(episode: EpisodeRegret) -> str:
    cost, optimum = episode.cost, episode.optimum
    words = (
        f"{printable(episode.policy)} at seed {episode.seed} costs {amount(cost)}, "
        f"and the optimum {amount(optimum)}"
    )
    if not has_loss(episode):
        return f"{words}."
    gap = f" ({percent(cost / optimum - 1)})" if optimum else ""
    return f"{words}: a loss of {amount(cost - optimum)}{gap}."


def steps_carry(episode: EpisodeRegret) -> str:
    """How few steps carry how much of the loss."""
    steps, total = costly_steps(episode), len(episode.regret)
    if not steps:
        return "No single step loses a measurable amount"
    share = _share(episode, episode.regret[steps].sum())
    if total == 1:
        return f"The only step carries {share} of the loss"
    verb = "carries" if len(steps) == 1 else "carry"
    return f"{len(steps):,} of the {total:,} steps {verb} {share} of the loss"


def _when(episode: EpisodeRegret) -> str:
    steps = sorted(costly_steps(episode))
    words = f"{steps_carry(episode)}{f' ({_spans(steps)})' if steps else ''}."
    if steps:
        words += " A step's regret is what it adds to the cost if all later steps are optimal."
    return words


def _truncation(episode: EpisodeRegret) -> str:
    words = (
        f"The episode was truncated at time {_number(episode.times[-1])}, with "
        f"{_number(episode.queues[-1].sum())} units of fluid still queued. Its cost includes "
        "Algorithm 4's from there on."
    )
    if has_loss(episode):
        words += (
            f" That algorithm's own regret is {_share(episode, episode.remainder)} of the loss."
        )
    return words


def _spans(steps: list[int]) -> str:
    runs = np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1)
    if len(runs) > _SPANS:
        return f"between steps {steps[0]} and {steps[-1]}"
    spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"step{'s' * (len(steps) > 1)} {', '.join(spans)}"


def _where(episode: EpisodeRegret) -> str:
    port = paying_port(episode)
    excess, loss = float(of_port(episode.excess, port)), episode.cost - episode.optimum
    words = (
        f"The queues of {port_name(port, episode.instance.n)} cost {amount(excess)} more than "
        f"under the optimum, and all others together {amount(abs(loss - excess))} "
        f"{'less' if loss < excess else 'more'}."
    )
    if excess > 2 * loss:
        words += " So the policy mostly moves cost between queues, and loses only the difference."
    return f"{words} {_idleness(episode, port)}"


def _idleness(episode: EpisodeRegret, port: int) -> str:
    path, name = episode.optimal_path, port_name(port, episode.instance.n)
    idle, time = extra_idleness(episode, port)
    if not idle:
        later = "" if episode.drained else ", or in what follows the truncation"
        return (
            f"{name.capitalize()} keeps up with the optimum's total service, so its loss "
            f"lies in which of its queues are left waiting{later}."
        )
    load = float(of_port(episode.instance.arrival_rates, port))
    ours = _cleared(episode.times, of_port(episode.queues, port))
    best = _cleared(path.times, of_port(path.queues, port))
    return (
        f"By time {_number(time)} the policy has left {name} idle for {_number(idle)} time units "
        f"more than the optimum has, so that much more fluid waits there. Arrivals take "
        f"{load_share(load)} of the port's capacity, so working that off takes at least "
        f"{_number(idle / (1 - load))} time units. Under the policy the port {ours}, and under the "
        f"optimum it {best}."
    )


def load_share(load: float) -> str:
    """A port's load in percent, with digits enough that it never shows as 100%."""
    places = max(0, int(np.ceil(-np.log10(1 - load) - 1e-6)) - 2)
    return f"{load:.{places}%}"


def _cleared(times: Array, backlog: Array) -> str:
    if backlog[-1]:
        return "still has a backlog at the end"
    if not backlog.any():
        return "never has a backlog"
    return f"is clear from time {_number(times[np.flatnonzero(backlog)[-1] + 1])}"


def _step(episode: EpisodeRegret, step: int) -> str:
    """One step's rates, beside the optimal rates from the same queues."""
    instance, regret = episode.instance, episode.regret[step]
    chosen, best = episode.rates[step], episode.best_rates[step]
    words = (
        f"Step {step}, at time {_number(episode.times[step])}, has regret {amount(regret)} "
        f"({_share(episode, regret)} of the loss)."
    )
    busy, best_busy = port_loads(chosen), port_loads(best)
    delay = (best_busy - busy) / (1 - port_loads(instance.arrival_rates))
    port = int(np.argmax(np.where(best_busy - busy > 2 * VISIBLE_RATE, delay, 0)))
    named: list[tuple[int, int]] = []
    if best_busy[port] - busy[port] > 2 * VISIBLE_RATE:
        words += (
            f" It uses {busy[port]:.0%} of {port_name(port, instance.n)}, where the optimal rates "
            f"from the same queues use {best_busy[port]:.0%}."
        )
        named, rival = _rival(chosen - best, port)
        words += rival
    difference = np.abs(chosen - best).ravel()
    order = np.argsort(-difference.round(9), kind="stable")
    order = order[difference[order] >= min(VISIBLE_RATE, difference.max() / 2)]
    rows = [["queue", "length", "holding cost", "rate chosen", "optimal rate"]]
    differing = list(dict.fromkeys([*named, *(divmod(int(k), instance.n) for k in order)]))
    for queue in sorted(differing[:_RATES]):
        length, cost = _number(episode.queues[step][queue]), f"{instance.costs[queue]:.3g}"
        rows.append([queue_name(queue), length, cost, f"{chosen[queue]:.3f}", f"{best[queue]:.3f}"])
    lines = [_paragraph(words), _indented(rows)]
    if (more := len(differing) - _RATES) > 0:
        lines.append(f"  and {more:,} more with other rates than the optimal ones")
    return "\n".join(lines)


def _rival(surplus: Array, port: int) -> tuple[list[tuple[int, int]], str]:
    """An idle port's most neglected queue and the one that took its other port, with a sentence."""
    n = len(surplus)
    if port < n:
        i, j = port, int(surplus[port].argmin())
        shared, rival = n + j, (int(surplus[:, j].argmax()), j)
    else:
        i, j = int(surplus[:, port - n].argmin()), port - n
        shared, rival = i, (i, int(surplus[i].argmax()))
    if surplus[rival] < -surplus[i, j] / 2:
        return [(i, j)], ""
    return [(i, j), rival], (
        f" Queue {queue_name((i, j))} waits while {port_name(shared, n)} serves "
        f"{queue_name(rival)} instead."
    )


def _queues(episode: EpisodeRegret) -> str:
    listed = changed_queues(episode, 1)[:_PAYING] + changed_queues(episode, -1)[:_SAVING][::-1]
    costs, excess = episode.queue_costs, episode.excess
    others = np.ones(excess.shape, bool)
    sums = {}
    for queue in listed:
        sums[queue_name(queue)], others[queue] = (costs[queue], excess[queue]), False
    if others.any():
        sums[f"{others.sum():,} more"] = costs[others].sum(), excess[others].sum()
    # All to the same decimal place, so that rounding errors show as 0.
    places = max(0, 4 - int(np.floor(np.log10(episode.cost))))
    rows = [["queue", "cost", "under the optimum", "excess"]]
    for name, (cost, more) in sums.items():
        amounts = (f"{value:z,.{places}f}" for value in (cost, cost - more))
        rows.append([name, *amounts, f"{more:+z,.{places}f}"])
    note = (
        "Queues are (input,output), counted from 1. Where several schedules are optimal, another "
        "would have other rates and split the excess otherwise, but with the same regrets."
    )
    return f"The queues that paid for it:\n{_indented(rows)}\n\n{_paragraph(note)}"


def _share(episode: EpisodeRegret, part: float) -> str:
    share = part / (episode.cost - episode.optimum)
    return f"{share:z.0%}" if share >= 0.1 else f"{share:z.1%}" if share >= 0.01 else percent(share)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _paragraph(words: str) -> str:
    return "\n".join(folded(words, _WIDTH))


def _indented(rows: list[list[str]]) -> str:
    return "\n".join(f"  {line}" for line in aligned(rows, rule=False).splitlines())
