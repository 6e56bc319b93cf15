"""Schedulers whose one compiled rule serves both single steps and long runs."""

import inspect
from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env import State

from ..base import Array
from ..env_protocol import PacketView
from .delays import DelayMeter
from .kernels.common import NO_LOG, Ports, Slots, mark_arrivals, observable
from .slots import SlotPolicy

_NUMBERS_AT_ONCE = 2**17  # of arrivals


def block_lengths(slots: int, numbers_in_a_slot: int) -> Iterator[int]:
    """Split some slots into blocks whose arrivals take little memory."""
    block = max(_NUMBERS_AT_ONCE // numbers_in_a_slot, 1)
    return (min(block, slots - done) for done in range(0, slots, block))


class CompiledScheduler(SlotPolicy):
    """A scheduler whose subclass defines `play`, which simulates any number of slots.

    An action is the matching that `play` serves in one slot, on a copy of the queues.
    """

    # On a smaller switch, arrivals are quicker as matrices than as each input's output.
    _least_ports_for_outputs = 8

    def play(self, slots: Slots, costs: Array, copy: int) -> None:
        """Simulate the slots for sub-environment `copy`, whose state is `self.memory[copy]`."""
        raise NotImplementedError

    def act(self, state: State, copy: int) -> NDArray[Any]:
        slots = self._simulated(state.queues, state.costs, np.zeros((1, self.n**2)), copy)
        if self.action_mode == "matching":
            return slots.matching
        inputs = np.flatnonzero(slots.matching < self.n)
        return self.serve((inputs, slots.matching[inputs]))

    def run(self, queues: Array, costs: Array, arrivals: Array) -> tuple[float, float, float]:
        """Simulate a slot for each row of `arrivals`, as stepping `PacketSwitchEnv` would.

        Each slot counts what is held, serves a matching, and then takes its arrivals. A later
        call goes on where this one stopped, until `reset`.

        Args:
            queues: n² whole numbers as float64, which are updated in place.
            costs: n² numbers as float64.
            arrivals: Slots × n² whole numbers as float64.

        Returns:
            The sums over the slots of c·q, of the packets held and of the packets served.

        Example:
            >>> policy = policies.make("islip", gym.make("PacketSwitch-v0", n=1))
            >>> policy.run(np.array([2.0]), np.array([10.0]), np.zeros((3, 1)))
            (30.0, 3.0, 2.0)
        """
        size = self.n**2
        for name, values, shape in (
            ("queues", queues, (size,)),
            ("costs", costs, (size,)),
            ("arrivals", arrivals, (len(arrivals), size)),
        ):
            if values.shape != shape or values.dtype != np.float64:  # kernels check no bounds
                raise ValueError(
                    f"{name}: expected float64 of shape {shape} for n = {self.n}, "
                    f"found {values.dtype} of shape {values.shape}"
                )
        cost, held, served = self._run(queues, costs, np.ascontiguousarray(arrivals)).tolist()
        return cost, held, served

    def _run(self, queues: Array, costs: Array, arrivals: Array, log: Ports = NO_LOG) -> Array:
        slots = self._simulated(queues, costs, arrivals, 0, log)
        queues[:] = slots.queues
        return np.array([costs @ slots.held, slots.held.sum(), slots.served.sum()])

    def _run_ahead(
        self,
        switch: PacketView,
        queues: Array,
        costs: Array,
        slots: int,
        meter: DelayMeter | None = None,
    ) -> Array:
        """`run` on the switch's next slots, a block at a time. A meter follows their packets."""
        singly = switch._arrives_singly and self.n >= self._least_ports_for_outputs

        def block(length: int) -> Array:
            log = np.empty((length, self.n), np.int64) if meter else NO_LOG
            came: Any = (switch._outputs_ahead if singly else switch._arrivals_ahead)(length)
            sums = (self._run_outputs if singly else self._run)(queues, costs, came, log)
            if meter:
                (meter.add_outputs if singly else meter.add_matchings)(came, log)
            return sums

        return sum(map(block, block_lengths(slots, self.n if singly else self.n**2)), np.zeros(3))

    def _run_outputs(self, queues: Array, costs: Array, outputs: Ports, log: Ports) -> Array:
        """`_run` on arrivals that are given as the output of each input's one packet, or −1."""
        sums, block = np.zeros(3), next(block_lengths(len(outputs), self.n**2))
        arrivals = np.zeros((block, self.n**2))
        for start in range(0, len(outputs), block):
            part = outputs[start : start + block]
            mark_arrivals(arrivals, part, 1.0)
            sums += self._run(queues, costs, arrivals[: len(part)], log[start : start + block])
            mark_arrivals(arrivals, part, 0.0)
        return sums

    def _simulated(
        self, queues: Array, costs: Array, arrivals: Array, copy: int, log: Ports = NO_LOG
    ) -> Slots:
        n, queues, costs = self.n, queues.flatten(), costs.flatten()
        for name, values in (("queues", queues), ("costs", costs)):
            if not observable(values):
                raise ValueError(
                    f"{name}: expected finite numbers, none negative, found {values.min():g} to "
                    f"{values.max():g}; pass the environment's own, not normalised ones"
                )
        slots = Slots(queues, arrivals, np.zeros(n * n), np.zeros(n), np.full(n, n, np.int64), log)
        self.play(slots, costs, copy)
        return slots


def runs_as_it_steps(policy: object) -> TypeGuard[CompiledScheduler]:
    """Whether `run` may stand for stepping: the policy is of a zoo class, with no method replaced.

    `run` never calls `act` or `__call__`, so it would miss what a subclass or a patch does there.
    """
    if not isinstance(policy, CompiledScheduler):
        return False
    classes = type(policy).__mro__[:-1]
    if not all(kind.__module__.startswith("policies.") for kind in classes):
        return False
    members = [(kind, *member) for kind in classes for member in vars(kind).items()]
    methods = {name for _, name, value in members if callable(value) or hasattr(value, "__get__")}
    methods -= {"__dict__", "__weakref__"}
    # `functools.wraps` copies a function's `__module__`, but not its globals.
    return methods.isdisjoint(vars(policy)) and all(
        inspect.isfunction(value) and value.__globals__.get("__name__") == kind.__module__
        for kind, name, value in members
        if name in methods
    )
