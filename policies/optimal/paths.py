"""Making exactly admissible paths: from a solver's queues, and on the environment's grid."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Instance, Trajectory, port_loads

from ..base import Array
from ..classic.fast import algorithm4_path, drifts_between

_SAME_RATE = 1e-9
_ROUNDING = 1e-13  # of the fluid that a queue handles in a segment


def kinks(times: Array, queues: Array) -> NDArray[np.bool_]:
    """The ends of a path through these queues, and the times at which its rates change."""
    drifts = drifts_between(times, queues)
    turns = np.abs(np.diff(drifts, axis=0)).max(axis=(1, 2), initial=0) > _SAME_RATE
    return np.concatenate([[True], turns, [True]])


def hidden_kinks(times: Array, queues: Array) -> Array:
    """Times between nodes at which the optimal rates probably change.

    A segment whose drift is a mix of its two neighbours' drifts may stand for a switch from one to
    the other, at the time that the mix implies.
    """
    drifts = drifts_between(times, queues).reshape(len(times) - 1, -1)
    span, offset = drifts[:-2] - drifts[2:], drifts[1:-1] - drifts[2:]
    share = (span * offset).sum(axis=1) / np.maximum((span**2).sum(axis=1), _SAME_RATE)
    is_mix = np.abs(share[:, None] * span - offset).max(axis=1, initial=0) < _SAME_RATE
    return (times[1:-2] + share * np.diff(times)[1:-1])[
        is_mix & (share > 1e-3) & (share < 1 - 1e-3)
    ]


def feasible_path(instance: Instance, times: Array, targets: Array) -> Trajectory:
    """The path that heads for each target in turn, as closely as the constraints allow."""
    arrivals, n = instance.arrival_rates, instance.n
    queues, served = [instance.initial_queues], []
    for length, target in zip(np.diff(times), targets[1:], strict=True):
        available = queues[-1] + length * arrivals
        rates = np.maximum(available - target, 0) / length
        loads = port_loads(rates)
        # Rates that are over by rounding alone stay, so that they still empty their queues.
        loads[loads <= 1 + _ROUNDING] = 1
        rates /= np.maximum(loads[:n, None], loads[None, n:])
        left = available - length * rates
        queues.append(np.where(left > _ROUNDING * available, left, 0))
        served.append(rates)
    return Trajectory(instance, times, np.array(queues), np.reshape(served, (-1, n, n)))


def starting_at(instance: Instance, queues: Array) -> Instance:
    return replace(instance, initial_queues=queues)


def run_to_empty(path: Trajectory, dt: float) -> Trajectory:
    """The path, followed by Algorithm 4 from wherever it ends."""
    if path.drained:
        last = int(np.flatnonzero(path.queues.any(axis=(1, 2))).max(initial=-1)) + 1
        return Trajectory(
            path.instance, path.times[: last + 1], path.queues[: last + 1], path.rates[:last]
        )
    tail = algorithm4_path(starting_at(path.instance, path.queues[-1]), dt)
    return Trajectory(
        path.instance,
        np.append(path.times, path.times[-1] + tail.times[1:]),
        np.concatenate([path.queues, tail.queues[1:]]),
        np.concatenate([path.rates, tail.rates]),
    )


def drained_linearly(path: Trajectory, dt: float) -> Trajectory:
    """Extend the path until the switch is empty, at constant rates and as fast as possible.

    The queues with a holding cost are emptied first, and then the others.
    """
    instance = path.instance
    slack = 1 - port_loads(instance.arrival_rates)
    times, queues, rates = list(path.times), list(path.queues), list(path.rates)
    for kept in (instance.costs == 0, False):
        if (leaving := np.where(kept, 0, queues[-1])).any():
            # Never so brief that adding it to the time would round it much.
            length = max(float((port_loads(leaving) / slack).max()), 1e-6 * times[-1])
            end = times[-1] + length * (1 + 1e-9)
            if dt:
                end = dt * max(np.ceil(end / dt), np.round(times[-1] / dt) + 1)
            rates.append(instance.arrival_rates + leaving / (end - times[-1]))
            queues.append(queues[-1] - leaving)
            times.append(end)
    served = np.reshape(rates, (-1, instance.n, instance.n))
    return run_to_empty(Trajectory(instance, np.array(times), np.array(queues), served), dt)
