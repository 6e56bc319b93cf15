"""One step of a batch of switches, for the vector environments and for `Branches`.

`states` has a row for each switch and is changed in place. Only the rows marked in `stepping`
move. The others get zero rewards and rates, and their observations are left for the caller to fill.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ...model.checks import Array
from ..actions import Actions
from ..arrivals import Counts
from ..dynamics import KERNEL_MODES, advance_batch, advance_slot_batch, all_allowed, step_limits
from ..shaping import NEVER_DRAINS, shape_batch, write_observations
from ..state import Observation, observation_size
from .threads import Threads

Flags = NDArray[np.bool_]
Info = dict[str, Array]  # under each key, an n×n matrix for each switch


def read_actions(actions: Actions, given: ArrayLike, stepping: Flags) -> Array:
    """Return the actions as flat rows. A bad one raises an error before any switch has moved."""
    requests = actions.read(given, stepping.shape)
    if not all_allowed(KERNEL_MODES[actions.mode], actions.n, requests, stepping):
        actions.refuse(np.where(stepping[:, None], requests, 0))
    return requests


def step_fluid(
    threads: Threads,
    actions: Actions,
    dt: float,
    discounted: bool,
    stepping: Flags,
    requests: Array,
    states: Array,
    drained: Flags,
) -> tuple[Observation, Array, Info]:
    """Return the observations, rewards and info, and mark in `drained` the switches now empty."""
    n, count = actions.n, len(states)
    if actions.mode == "schedules":
        weights, requests = requests, np.zeros((count, n * n))
        for k in np.flatnonzero(stepping):
            requests[k] = actions.schedule_rates(weights[k], step_limits(n, dt, states[k]))
    observations = np.empty((count, observation_size(n)), np.float32)
    rates, rewards = np.zeros((count, n * n)), np.zeros(count)
    inputs = (KERNEL_MODES[actions.mode], n, dt, discounted, stepping, requests)
    threads.run(advance_batch, count, *inputs, states, rates, observations, rewards, drained)
    return observations, rewards, {"rates": rates.reshape(count, n, n)}


def step_packets(
    threads: Threads,
    actions: Actions,
    discounted: bool,
    stepping: Flags,
    requests: Array,
    states: Array,
    blocks: Counts,
    used: NDArray[np.int64],
) -> tuple[Observation, Array, Info]:
    """Return the observations, rewards and info. Switch k uses up arrivals `blocks[k, used[k]]`."""
    n, count = actions.n, len(states)
    observations = np.empty((count, observation_size(n)), np.float32)
    served, arrived, rewards = np.zeros((count, n * n)), np.zeros((count, n * n)), np.zeros(count)
    inputs = (KERNEL_MODES[actions.mode], n, discounted, stepping, requests, blocks, used)
    threads.run(advance_slot_batch, count, *inputs, states, served, arrived, observations, rewards)
    info = {"rates": served.reshape(count, n, n), "arrivals": arrived.reshape(count, n, n)}
    return observations, rewards, info


def shape_step(
    threads: Threads,
    n: int,
    dt: float,
    discounted: bool,
    stepping: Flags,
    states: Array,
    potentials: Array,
    rewards: Array,
) -> Observation:
    """After `step_fluid`, shape its `rewards` in place and return the shaped observations."""
    observations = np.empty((len(states), observation_size(n, shaped=True)), np.float32)
    inputs = (n, dt, discounted, stepping, states, potentials)
    threads.run(shape_batch, len(states), *inputs, rewards, observations)
    if np.isnan(rewards).any():
        raise ValueError(NEVER_DRAINS)
    return observations


def observe_shaped(n: int, dt: float, states: Array) -> Observation:
    """The observations that FluidSwitchShaped-v0 gives in these states."""
    observations = np.empty((len(states), observation_size(n, shaped=True)), np.float32)
    write_observations(n, dt, states, observations)
    return observations
