"""Rules whose rates depend only on which queues are empty, followed in continuous time."""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import Instance, State, Trajectory
from fluidswitch_env.model.algorithm4 import HELD, MAX_PATH_PORTS, TOGETHER

from ..base import Array, Env, RatesPolicy, as_typed

Empty = NDArray[np.bool_]
Rule = Callable[[Array, Array, Empty], Array]  # (λ, c, which queues are empty) → rates

_CACHED_NUMBERS = 2**18


def epochs(
    decide: Callable[[Empty], Array], arrival_rates: Array, queues: Array
) -> Iterator[tuple[float, Array, Array]]:
    """The loop of the paper's Algorithm 4: each epoch's (length, rates, queues at its end).

    The last epoch is endless. Each emptied queue adds a binding limit, so the rule's objective
    falls, no set of empty queues comes twice, and there is a last.
    """
    while True:
        empty = queues == 0
        rates = decide(empty)
        outflow = rates - arrival_rates
        held = (np.abs(outflow) <= HELD) | (empty & (outflow > 0))
        outflow[held] = 0
        rates = np.where(held, arrival_rates, rates)
        until_empty = np.divide(queues, outflow, np.full(queues.shape, np.inf), where=outflow > 0)
        length = float(until_empty.min())
        if length == math.inf:
            yield length, rates, queues
            return
        queues = queues - length * outflow
        queues[until_empty <= length * (1 + TOGETHER)] = 0
        yield length, rates, queues


def require_path_size(n: int) -> None:
    if n > MAX_PATH_PORTS:
        raise ValueError(f"instance: whole paths are limited to n = {MAX_PATH_PORTS}, found {n}")


def follow(rule: Rule, instance: Instance) -> Trajectory:
    """The whole path. If it never drains, its last segment is a stretch of the endless epoch."""
    require_path_size(instance.n)
    arrivals, costs = instance.arrival_rates, instance.costs
    times, queues, served = [0.0], [instance.initial_queues], []
    for length, rates, end in epochs(
        lambda empty: rule(arrivals, costs, empty), arrivals, queues[0]
    ):
        if length == math.inf:
            if not end.any() and (rates == arrivals).all():
                break
            length = times[-1] or 1.0
            end = end + length * (arrivals - rates)
        times.append(times[-1] + length)
        queues.append(end)
        served.append(rates)
    shape = (len(served), instance.n, instance.n)
    return Trajectory(instance, np.array(times), np.array(queues), np.reshape(served, shape))


class EpochPolicy(RatesPolicy):
    """Requests the average rates of a rule's exact path, and so meets it at each step's end."""

    def __init__(self, env: Env, rule: Rule) -> None:
        super().__init__(env)
        self._rule = rule
        self._decisions: dict[bytes, Array] = {}

    def rates(self, state: State, copy: int) -> Array:
        arrivals, costs = state.arrival_rates, state.costs
        instance = arrivals.tobytes() + costs.tobytes()

        def decide(empty: Empty) -> Array:
            key = instance + empty.tobytes()
            if key not in self._decisions:
                if len(self._decisions) * (costs.size + 64) > _CACHED_NUMBERS:
                    self._decisions.clear()
                self._decisions[key] = self._rule(arrivals, as_typed(costs), empty)
            return self._decisions[key]

        served, left = np.zeros_like(costs), self.dt
        for length, rates, _ in epochs(decide, arrivals, state.queues):
            served += min(length, left) * rates
            left -= length
            if left <= 0:
                break
        return served / self.dt
