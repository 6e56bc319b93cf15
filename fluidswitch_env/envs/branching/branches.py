"""Copies of a switch in the middle of an episode, to compare ways of going on."""

import copy
from functools import cache, lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from ...model.checks import LARGEST_SCALE, Array, number, shown, whole_number
from ...model.cost import cost_weights
from ..state import (
    DISCOUNT_RATE,
    END_WEIGHT,
    START_WEIGHT,
    STEPS,
    Observation,
    State,
    matrices,
    observe,
)
from ..vector.base import MAX_ACTION_ENTRIES
from ..vector.stepper import (
    Flags,
    Info,
    observe_shaped,
    read_actions,
    shape_step,
    step_fluid,
    step_packets,
)
from ..vector.threads import Threads, available_cores
from .arrivals import BranchArrivals
from .snapshot import snapshot_of

# A step's weights take longer to compute than a hundred switches take to step.
_cost_weights = lru_cache(1024)(cost_weights)
_pool = cache(Threads)  # branches come and go too often to start threads of their own


class Branches:
    """Copies of an environment's present state, stepped together. Make them with `Branches.of`.

    A branch has its environment's actions, observations, rewards and ends, and leaves the
    environment as it was. Nothing is reset: a branch that has ended stands still, with a reward
    of 0. Indexing copies some branches, as `branches[[0, 0, 2]]` or `branches[~ended]`.

    Example:
        >>> from fluidswitch_env import FluidSwitchEnv
        >>> env = FluidSwitchEnv(arrival_rates=[[0]], costs=[[1]], initial_queues=[[10]], dt=2)
        >>> _ = env.reset()
        >>> branches = Branches.of(env, 2)
        >>> observations, rewards, terminated, truncated, info = branches.step([[1.0], [0.5]])
        >>> branches.state.queues.ravel().tolist()
        [8.0, 9.0]
    """

    def __init__(self, env: gym.Env | gym.vector.VectorEnv, count: int, seed: int | None) -> None:
        snapshot = snapshot_of(env)
        switch, states = snapshot.switch, snapshot.states
        self._n, self._actions, self._dt = switch.n, switch._actions, switch.dt
        self._discounted, self._limit = switch._discounted, snapshot.limit
        self._queues_per_thread = snapshot.queues_per_thread
        most = MAX_ACTION_ENTRIES // max(self._n**2, self._actions.size) // len(states)
        count = whole_number("count", count, 1, most)
        seed = None if seed is None else whole_number("seed", seed, 0)
        self._states = states.repeat(count, axis=0)
        self._steps = self._states[:, STEPS].copy()
        self._times = self._steps * self._dt
        self._states_dt = self._dt  # the step length that the states' counts and weights assume
        self._potentials = (
            None if snapshot.potentials is None else snapshot.potentials.repeat(count, axis=0)
        )
        self._arrivals: BranchArrivals | None = None
        parts, started = matrices(self._n, states), states[:, STEPS] > 0
        if snapshot.arrivals is None:
            self._drained = (started & ~parts[:, 0].any(axis=(1, 2))).repeat(count)
        else:
            rates = parts[:, 1].reshape(len(states), -1)
            self._arrivals = BranchArrivals(snapshot.arrivals, rates, started, count, seed)
            self._drained = np.zeros(len(self), bool)

    @classmethod
    def of(
        cls, env: gym.Env | gym.vector.VectorEnv, count: int = 1, seed: int | None = None
    ) -> "Branches":
        """Make `count` copies of a switch's present state, or of each in a native vector of them.

        Wrappers are refused, except a time limit, which is kept, and those that only check or
        record. Pass `env.unwrapped` to copy the bare switch.

        Each packet branch draws arrivals of its own from `seed`, whatever its actions, and never
        sees the environment's. A copy made by indexing meets the same arrivals as its original.
        Where the environment plays a trace, they are Poisson arrivals at the trace's mean rates.
        """
        return cls(env, count, seed)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "_ledgers" in stored:  # pickled by an earlier release
            self._potentials = vars(self).pop("_ledgers")

    def __len__(self) -> int:
        return len(self._states)

    def __repr__(self) -> str:
        return f"<{len(self)} branches, n={self._n}, action_mode={self._actions.mode!r}>"

    def __getitem__(self, index: Any) -> "Branches":
        picks = np.arange(len(self))[index].ravel()
        picked = copy.copy(self)
        picked._states, picked._drained = self._states[picks], self._drained[picks]
        picked._steps, picked._times = self._steps[picks], self._times[picks]
        if self._potentials is not None:
            picked._potentials = self._potentials[picks]
        if self._arrivals is not None:
            picked._arrivals = self._arrivals[picks]
        return picked

    @property
    def state(self) -> State:
        """A copy of every branch's queues, arrival rates, costs and discount, in float64."""
        values = self._states[:, :STEPS].copy()
        queues, arrival_rates, costs = matrices(self._n, values).swapaxes(0, 1)
        return State(queues, arrival_rates, costs, values[:, -1])

    @property
    def observations(self) -> Observation:
        """What the environment would show in each branch."""
        return self._observe(self._states)

    @property
    def ended(self) -> Flags:
        """Which branches are terminated or truncated."""
        return self._drained | (self._steps >= self._limit)

    def step(
        self, actions: ArrayLike, *, dt: float | None = None, mask: ArrayLike | None = None
    ) -> tuple[Observation, Array, Flags, Flags, Info]:
        """Take an action in each branch: observations, rewards, terminated, truncated and info.

        In branches of FluidSwitch-v0, `dt` gives this one step another length, to see far in a
        few steps, and `mask` has a boolean for each branch, which stands still where it is False.
        """
        stepping = ~self.ended
        if dt is not None or mask is not None:
            self._require_plain_fluid("mask" if dt is None else "dt")
        dt = self._dt if dt is None else number("dt", dt, 1e-16, LARGEST_SCALE)
        if mask is not None:
            mask = np.asarray(mask)
            if mask.shape != stepping.shape or mask.dtype != bool:
                raise ValueError(f"mask: expected {len(self)} booleans, found {shown(mask)}")
            stepping &= mask
        requests = read_actions(self._actions, actions, stepping)
        if self._arrivals is None:
            observations, rewards, info = self._step_fluid(stepping, requests, dt)
        else:
            observations, rewards, info = self._step_packets(stepping, requests, self._arrivals)
        if np.count_nonzero(stepping) < len(stepping):  # faster than all()
            observations[~stepping] = self._observe(self._states[~stepping])
        self._steps += stepping
        self._times += dt * stepping
        return observations, rewards, self._drained.copy(), self._steps >= self._limit, info

    def _step_fluid(
        self, stepping: Flags, requests: Array, dt: float
    ) -> tuple[Observation, Array, Info]:
        threads, states = self._threads(), self._states
        if dt != self._states_dt:
            self._change_step_length(dt)
        observations, rewards, info = step_fluid(
            threads, self._actions, dt, self._discounted, stepping, requests, states, self._drained
        )
        if self._potentials is not None:
            observations = shape_step(
                threads, self._n, dt, self._discounted, stepping, states, self._potentials, rewards
            )
        return observations, rewards, info

    def _step_packets(
        self, stepping: Flags, requests: Array, arrivals: BranchArrivals
    ) -> tuple[Observation, Array, Info]:
        blocks, used = arrivals.draw()[:, None], np.zeros(len(stepping), np.int64)
        settings = (self._threads(), self._actions, self._discounted)
        return step_packets(*settings, stepping, requests, self._states, blocks, used)

    def _change_step_length(self, dt: float) -> None:
        """Restate each state's step count and cost weights for steps of length `dt`."""
        states, rates = self._states, self._states[:, DISCOUNT_RATE]
        states[:, STEPS], self._states_dt = self._times / dt, dt
        for rate in set(rates.tolist()):
            alike = rates == rate
            states[alike, START_WEIGHT], states[alike, END_WEIGHT] = _cost_weights(rate, dt)

    def _require_plain_fluid(self, argument: str) -> None:
        if self._arrivals is not None or self._potentials is not None:
            raise ValueError(
                f"{argument}: only branches of FluidSwitch-v0 take it. Packet and shaped branches "
                "keep their environment's step; index them to step only some"
            )

    def _observe(self, states: Array) -> Observation:
        if self._potentials is None:
            return observe(states)
        return observe_shaped(self._n, self._dt, states)

    def _threads(self) -> Threads:
        """A pool with as many threads as a vector environment of this size has."""
        wanted = len(self) * self._n**2 // self._queues_per_thread
        return _pool(min(wanted, available_cores()) if wanted > 1 else 1)
