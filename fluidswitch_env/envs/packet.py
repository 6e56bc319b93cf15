"""PacketSwitch-v0."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike

from ..model.checks import Array, whole_number
from ..model.instance_sources import InstanceLike, InstancesLike
from .actions import Actions
from .arrivals import Arrivals, Outputs, arrival_process
from .base import NOT_RESET, SwitchEnv
from .dynamics import KERNEL_MODES, advance_slot
from .episodes import Episodes, episode_arguments
from .state import (
    DISCOUNT,
    Observation,
    matrices,
)
from .trace import Trace, TraceArrivals, fixed_by

MODES = ("priorities", "matching")
SLOTS_PER_SCALE = 2000
MAX_HORIZON = 10**11  # days of stepping, and 50 times the default at the largest scale


def checked_clock(dt: float | None, scale: int, horizon: int | None) -> tuple[int, int]:
    """Check the arguments about time, and return the scale and the horizon."""
    if dt not in (None, 1):
        raise ValueError("dt: a step of the packet switch is one slot; use scale instead")
    scale = whole_number("scale", scale, 1, 10**6)
    if horizon is None:
        return scale, SLOTS_PER_SCALE * scale
    return scale, whole_number("horizon", horizon, 1, MAX_HORIZON)


def packet_episodes(arguments: Mapping[str, Any], scale: int, horizon: int) -> Episodes:
    """The episodes that a constructor's `locals()` describe."""
    given: dict[str, Any] = episode_arguments(arguments) | {"dt": 1.0}
    if arguments["trace"] is not None:
        trace = Trace.of(arguments["trace"])
        given |= fixed_by(trace, arguments, horizon) | {"trace": trace}
    return Episodes(**given, packet_scale=scale)


def packet_arrivals(
    episodes: Episodes, kind: str | None, burst: float | None, horizon: int, num_envs: int = 1
) -> Arrivals:
    """The buffer of the episodes' trace, or else of random arrivals of this `kind`."""
    if episodes.trace:
        return TraceArrivals(episodes.trace, horizon, num_envs)
    return Arrivals(arrival_process(kind, burst, episodes.n), num_envs)


class PacketSwitchEnv(SwitchEnv):
    """The slotted switch, with whole packets and random arrivals, whose limit is the fluid one.

    In each slot the packets present incur their holding cost, one matching is served, and
    then the slot's packets arrive. A seed gives the same arrivals whatever the actions are.

    Action, by `action_mode`:
        "priorities": n² numbers in [−1, 1]. Of the matchings of non-empty queues, the one with
            the most 1 + action is served.
        "matching": an output for each input, or n for none. The lowest input wins a clash.

    Observation: as in `FluidSwitchEnv`.

    Reward: minus the slot's ∫ e^(−βt) c·q dt. `info["rates"]` is the 0/1 matrix of packets
    served, and `info["arrivals"]` counts those that came.

    End: never terminated, truncated after `horizon` slots.

    It takes the arguments of `FluidSwitchEnv`, where `dt` can only be 1, and adds these.

    Arguments:
        arrivals: "bernoulli" (the default) or "poisson", independent between queues and slots;
            "one-per-input", at most one packet at each input in a slot; or "on-off", where an
            input's packets come one a slot in bursts to one output. A queue's mean is always λ.
        burst: the mean packets in a burst of "on-off", its first included; 16 by default and
            at least 1.
        scale: R. Initial queues are R times longer and the discount is R times slower than the
            arguments say; `instance` and `discount_rate` show the scaled values. An instance
            that is passed in is always scaled, so pass one from an environment with R = 1.
        horizon: slots in an episode, 2,000·R by default and at most 1e11.
        trace: recorded arrivals in place of random ones, as packet counts shaped (slots, n, n).
            It is cut into windows of `horizon` slots, and a shorter rest is never played.
            `reset(seed=s)` plays window s modulo their number, from an empty switch, and a reset
            without a seed plays a random one. The observed λ is the whole trace's mean.

    Example:
        >>> PacketSwitchEnv(n=4, arrivals="poisson", scale=10).horizon
        20000
    """

    problem_id, slotted = "PacketSwitch-v0", True

    def __init__(
        self,
        *,
        n: int | None = None,
        load: float | None = None,
        traffic: str | None = None,
        arrival_rates: ArrayLike | None = None,
        costs: ArrayLike | None = None,
        initial_queues: ArrayLike | None = None,
        instance: InstanceLike | None = None,
        instances: InstancesLike | None = None,
        discount_rate: float | None = None,
        dt: float | None = None,
        action_mode: str = "priorities",
        arrivals: str | None = None,
        burst: float | None = None,
        scale: int = 1,
        horizon: int | None = None,
        trace: ArrayLike | None = None,
        discount_in_reward: bool = True,
        render_mode: str | None = None,
    ) -> None:
        self.scale, self.horizon = checked_clock(dt, scale, horizon)
        episodes = packet_episodes(locals(), self.scale, self.horizon)
        actions = Actions(action_mode, episodes.n, MODES)
        super().__init__(episodes, actions, discount_in_reward, render_mode)
        self._mode = KERNEL_MODES[action_mode]
        self._arrivals = packet_arrivals(episodes, arrivals, burst, self.horizon)
        self.arrivals, self.burst = self._arrivals.kind, self._arrivals.process.burst
        self._slots = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        observation, info = super().reset(seed=seed, options=options)
        self._slots = 0
        self._arrivals.restart(0)
        if isinstance(self._arrivals, TraceArrivals):
            self._arrivals.choose_window(0, self.np_random, seed)
        return observation, info | {"arrivals": np.zeros((self.n, self.n))}

    def step(self, action: ArrayLike) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._first is None:
            raise ResetNeeded(NOT_RESET)
        n, state = self.n, self._state
        request = self._actions.read(action)
        source = self._arrivals
        if source.used.item(0) == source.length:
            source.refill(0, self.np_random, state[n * n : 2 * n * n])
        used = source.used.item(0)
        arrivals = source.blocks[0, used]
        discount = state.item(DISCOUNT)
        observation = np.empty(self._plain_size, np.float32)
        cost = advance_slot(self._mode, n, request, arrivals, state, self._rates, observation)
        if math.isnan(cost):
            self._actions.refuse(request)
        self._slots += 1
        source.used[0] = used + 1
        self._cost += discount * cost
        if self.render_mode == "human":
            self.render()
        info = {
            "rates": self._rates.reshape(n, n).copy(),
            "arrivals": arrivals.reshape(n, n).astype(np.float64),
        }
        reward = 0.0 - (discount * cost if self._discounted else cost)
        return observation, reward, False, self._slots >= self.horizon, info

    def _arrivals_ahead(self, slots: int) -> Array:
        """Use up the arrivals of the next `slots` steps and return them, shaped (slots, n²).

        For a run that keeps the queues itself: the switch's own queues and clock stand still.
        """
        rates = matrices(self.n, self._started())[1].ravel()
        return self._arrivals.take(0, self.np_random, rates, whole_number("slots", slots, 0))

    @property
    def _arrives_singly(self) -> bool:
        """Whether an input gets one packet in a slot at most."""
        return self._arrivals.process.one_per_input

    def _outputs_ahead(self, slots: int) -> Outputs:
        """Like `_arrivals_ahead`, if packets arrive singly: each one's output, or −1 for none."""
        rates = matrices(self.n, self._started())[1].ravel()
        return self._arrivals.take_outputs(0, self.np_random, rates, slots)

    def _snapshot(self) -> tuple[object, ...]:
        arrivals = self.np_random.bit_generator.state, self._arrivals.snapshot(0)
        return *super()._snapshot(), *arrivals
