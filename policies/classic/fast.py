"""Algorithm 4 from the compiled transport solver: its whole path, and its policy."""

from functools import cached_property

import numpy as np

from fluidswitch_env import Instance, State, Trajectory
from fluidswitch_env.model.algorithm4 import algorithm4_step, record_path

from ..base import Array, RatesPolicy, as_typed
from .epochs import require_path_size


def algorithm4_path(instance: Instance, dt: float) -> Trajectory:
    """Algorithm 4's path as an environment with this step follows it; exact if dt is 0."""
    n = instance.n
    require_path_size(n)
    flat = _flat(instance.initial_queues, instance.arrival_rates, instance.costs)
    # Rows that are never written take no memory.
    room, count = 0, 4 * n * n + 8
    while count > room:
        room = count
        times, queues = np.empty(room), np.empty((room, n * n))
        count = record_path(n, *flat, float(dt), times, queues, queues[:0])
    if count == 0:
        raise ValueError(
            "arrival_rates: the load is so near 1 that rounding keeps Algorithm 4 from draining "
            "the switch; lower it"
        )
    times, path = times[:count], queues[:count].reshape(-1, n, n)
    if not dt:
        return _ExactPath(instance, times, path)
    rates = np.maximum(instance.arrival_rates - drifts_between(times, path), 0)
    return Trajectory(instance, times, path, rates)


def drifts_between(times: Array, queues: Array) -> Array:
    return np.diff(queues, axis=0) / np.diff(times)[:, None, None]


class _ExactPath(Trajectory):
    """A path whose rates are computed on first use: at n = 64 they would take 400 MiB."""

    def __init__(self, instance: Instance, times: Array, queues: Array, **others: object) -> None:
        vars(self).update(instance=instance, times=times, queues=queues, **others)

    @cached_property
    def rates(self) -> Array:  # type: ignore[override]
        instance, n = self.instance, self.instance.n
        flat = _flat(instance.initial_queues, instance.arrival_rates, instance.costs)
        rates = np.empty((len(self.times) - 1, n * n))
        record_path(n, *flat, 0.0, np.empty(0), rates[:0], rates)
        return rates.reshape(-1, n, n)


class Algorithm4Fast(RatesPolicy):
    """Requests the average rates of the exact path, and so meets it at each step's end."""

    def rates(self, state: State, copy: int) -> Array:
        flat = _flat(state.queues, state.arrival_rates, as_typed(state.costs))
        return algorithm4_step(self.n, *flat, self.dt).reshape(self.n, self.n)


def _flat(queues: Array, arrival_rates: Array, costs: Array) -> tuple[Array, Array, Array]:
    """Flat copies, since Numba would compile the kernel again for a read-only array."""
    return queues.flatten(), arrival_rates.flatten(), costs.flatten()
