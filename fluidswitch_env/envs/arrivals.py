"""The packet switch's arrivals.

An `ArrivalProcess` says how packets arrive, and each kind is one subclass. All arrivals come from
its `draw`. `Arrivals` buffers them for the single and vector environments, and long runs and the
hindsight bound take theirs from that buffer. Branches draw from the same process, with a generator
of their own. A trace fills the same buffer from a record: see `trace.py`.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ..model.checks import Array, choice, number
from ..model.compiled import allocating_kernel, kernel

KINDS = ("bernoulli", "poisson", "one-per-input", "on-off")
DEFAULT_BURST = 16.0
MAX_BURST = 1e9  # one uniform number ends a burst and places the next, which this leaves 23 bits
# Entries of the arrival matrices in a block. What a reset without a seed draws depends on it.
BLOCK_ENTRIES = 4096
_IDLE, _UNSTARTED = -1, -2
_GROUP = 16  # outputs that are searched at once
# Drawn counts are bytes: with λ < 1, a Poisson count passes 255 less than once in 1e500 draws.
Counts = NDArray[np.uint8 | np.uint32]
Outputs = NDArray[np.int64]  # for each input, the output of its one packet, or _IDLE
States = NDArray[np.int64]  # a row for each stream: see `ArrivalProcess`


@kernel
def _below(rates: Array, uniforms: Array) -> None:
    """Turn each uniform number into a packet or none. NumPy's `less` would convert twice."""
    for stream in range(len(uniforms)):
        means, numbers = rates[stream], uniforms[stream]
        for slot in range(len(numbers)):
            for k in range(len(means)):
                numbers[slot, k] = 1.0 if numbers[slot, k] < means[k] else 0.0


@allocating_kernel
def _bursts(
    n: int, burst: float, rates: Array, uniforms: Array, outputs: Outputs, out: Array, dense: bool
) -> None:
    """Run each input's on-off source. Write flat matrices if `dense`, and else outputs.

    `outputs` holds the latest slot's. A burst goes on with probability 1 − 1/burst. Otherwise an
    input of load ρ starts a new one with probability ρ / (ρ + burst·(1 − ρ)), which keeps it busy
    for a share ρ of the slots. What is left of a burst is distributed as a whole one, so a first
    slot that is busy with probability ρ is stationary.
    """
    bounds = np.empty((n, n))
    for i in range(n):
        total = 0.0
        for j in range(n):
            total += rates[i * n + j]
            bounds[i, j] = total
    for slot in range(len(out)):
        for k in range(out.shape[1]):
            out[slot, k] = 0.0
        for i in range(n):
            point, output, load = uniforms[slot, i], outputs[i], bounds[i, n - 1]
            if output >= 0:
                point *= burst  # below 1 if the burst ends, and then uniform again
            if point < 1:
                if output != _UNSTARTED:
                    point *= 1 + (burst - 1) * (1 - load)
                output = 0  # counts the bounds up to the point, which beats bisecting them
                if n <= _GROUP:
                    for j in range(n):
                        output += bounds[i, j] <= point
                else:
                    for j in range(_GROUP - 1, n - 1, _GROUP):
                        output += _GROUP * (bounds[i, np.uint64(j)] <= point)
                    for j in range(output, min(output + _GROUP, n)):
                        output += bounds[i, np.uint64(j)] <= point
                outputs[i] = output = output if output < n else _IDLE
            if not dense:
                out[slot, i] = output
            elif output >= 0:
                out[slot, i * n + output] = 1.0


@allocating_kernel
def _burst_streams(
    n: int, burst: float, rates: Array, uniforms: Array, outputs: Outputs, out: Array, dense: bool
) -> None:
    for k in range(len(rates)):
        _bursts(n, burst, rates[k], uniforms[k], outputs[k], out[k], dense)


def _as_outputs(n: int, counts: Array | Counts) -> Outputs:
    """Convert flat matrices with at most one packet in a row to each input's output."""
    matrices = counts.reshape(-1, n, n)
    return np.where(matrices.any(axis=2), matrices.argmax(axis=2), _IDLE).astype(np.int64)


class ArrivalProcess(ABC):
    """One kind of arrivals at a switch of n ports. A queue's mean in every slot is its λ.

    A *stream* is the arrivals of one switch in one episode. The process itself never changes, so
    streams share it. What a stream must remember between slots is its *state*, a row of integers
    that the caller keeps.
    """

    kind: str  # its name in an environment's `arrivals`
    burst: float | None = None  # the mean packets in a burst, if the user can set it
    one_per_input = False  # whether an input gets at most one packet in a slot

    def __init__(self, n: int) -> None:
        self.n = n

    @abstractmethod
    def draw(self, random: np.random.Generator, rates: Array, states: States, out: Array) -> None:
        """Fill `out`, shaped (streams, slots, n²), with packet counts, and advance `states`.

        `rates` has each stream's flat λ. One stream's slots are the same however they are divided
        between calls.
        """

    def draw_outputs(
        self, random: np.random.Generator, rates: Array, states: States, out: Array
    ) -> None:
        """Like `draw`, but write each input's output or −1. It needs `one_per_input`."""
        raise NotImplementedError(f"{type(self).__name__} can bring an input several packets")

    def initial_states(self, streams: int) -> States:
        """The states of streams before their first slot."""
        return np.full((streams, self.n), _UNSTARTED, np.int64)

    def states_after(self, counts: Counts) -> States:
        """The states of streams whose latest slots brought these flat matrices."""
        return _as_outputs(self.n, counts)


class Bernoulli(ArrivalProcess):
    """Each queue gets one packet or none, independently of other queues and slots."""

    kind = "bernoulli"

    def draw(self, random: np.random.Generator, rates: Array, states: States, out: Array) -> None:
        _below(rates, random.random(out=out))


class Poisson(ArrivalProcess):
    """Each queue gets a Poisson number of packets, independently of other queues and slots."""

    kind = "poisson"

    def draw(self, random: np.random.Generator, rates: Array, states: States, out: Array) -> None:
        # NumPy draws faster along fewer axes, so the streams stand side by side in one row a slot.
        streams, slots, queues = out.shape
        counts = random.poisson(rates.ravel(), None if slots == 1 else (slots, rates.size))
        out[:] = counts.reshape(slots, streams, queues).swapaxes(0, 1)


class OnOff(ArrivalProcess):
    """An input's packets come one a slot, in bursts of geometric length to one output.

    Without a `burst`, each burst is one packet, so slots are independent: that is "one-per-input".
    A stream's state is each input's latest output.
    """

    one_per_input = True

    def __init__(self, n: int, burst: float | None) -> None:
        super().__init__(n)
        self.burst = burst
        self.kind = "one-per-input" if burst is None else "on-off"

    def draw(self, random: np.random.Generator, rates: Array, states: States, out: Array) -> None:
        uniforms = random.random((*out.shape[:2], self.n))
        _burst_streams(self.n, self.burst or 1.0, rates, uniforms, states, out, True)

    def draw_outputs(
        self, random: np.random.Generator, rates: Array, states: States, out: Array
    ) -> None:
        uniforms = random.random(out.shape)
        _burst_streams(self.n, self.burst or 1.0, rates, uniforms, states, out, False)


def arrival_process(kind: str | None, burst: float | None, n: int) -> ArrivalProcess:
    """Check an environment's `arrivals` and `burst`, and make the process that they describe."""
    kind = "bernoulli" if kind is None else kind
    if choice("arrivals", kind, KINDS) == "on-off":
        return OnOff(n, DEFAULT_BURST if burst is None else number("burst", burst, 1, MAX_BURST))
    if burst is not None:
        raise ValueError(
            f"burst: {kind!r} arrivals have no bursts; drop it, or choose arrivals='on-off'"
        )
    if kind == "one-per-input":
        return OnOff(n, None)
    return Bernoulli(n) if kind == "bernoulli" else Poisson(n)


class Arrivals:
    """A buffer of arrivals for each sub-environment, drawn a block of slots ahead.

    Sub-environment k's next slot is `blocks[k, used[k]]`. Its block is refilled only when a slot
    needs it, so that its generator is in the same state however the slots are taken. The methods
    take k, and that sub-environment's generator and flat λ.
    """

    def __init__(
        self, process: ArrivalProcess, num_envs: int = 1, dtype: DTypeLike = np.uint8
    ) -> None:
        self.process, self.n = process, process.n
        self.length = max(BLOCK_ENTRIES // self.n**2, 1)
        self.blocks: Counts = np.zeros((num_envs, self.length, self.n**2), dtype)
        self.used = np.full(num_envs, self.length, np.int64)
        self._states = process.initial_states(num_envs)  # as they are at each block's end

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        if "process" not in stored:  # pickled by an earlier release
            take = vars(self).pop
            self.process = arrival_process(take("kind"), take("burst"), self.n)
            self._states = take("_outputs")

    @property
    def kind(self) -> str:
        """What an environment shows as its `arrivals`."""
        return self.process.kind

    def restart(self, indices: int | NDArray[np.intp]) -> None:
        """Begin new episodes in these sub-environments, and drop what was drawn for them."""
        self.used[indices], self._states[indices] = self.length, self.process.initial_states(1)[0]

    def refill(self, k: int, random: np.random.Generator, rates: Array) -> None:
        """Replace a block that is used up."""
        block = np.empty(self.blocks.shape[1:])
        self._fill(k, random, rates, block)
        self.blocks[k], self.used[k] = block, 0

    def _fill(self, k: int, random: np.random.Generator, rates: Array, out: Array) -> None:
        """Write the slots that follow the block to `out`, shaped (slots, n²)."""
        self.process.draw(random, rates[None], self._states[k : k + 1], out[None])

    def take(self, k: int, random: np.random.Generator, rates: Array, slots: int) -> Array:
        """Use up the next `slots` slots and return their packet counts, shaped (slots, n²)."""
        taken = np.empty((slots, self.n**2))
        left = self.blocks[k, self.used[k] :][:slots]
        taken[: len(left)] = left
        self.used[k] += len(left)
        last = (slots - len(left)) % self.length
        self._fill(k, random, rates, taken[len(left) : slots - last])
        if last:
            self.refill(k, random, rates)
            taken[-last:], self.used[k] = self.blocks[k, :last], last
        return taken

    def take_outputs(
        self, k: int, random: np.random.Generator, rates: Array, slots: int
    ) -> Outputs:
        """Like `take`, but return each input's output, shaped (slots, n). See `draw_outputs`."""
        left = min(slots, self.length - self.used[k])
        last = (slots - left) % self.length
        first = _as_outputs(self.n, self.take(k, random, rates, left))
        whole_blocks = np.empty((1, slots - left - last, self.n))
        self.process.draw_outputs(random, rates[None], self._states[k : k + 1], whole_blocks)
        rest = _as_outputs(self.n, self.take(k, random, rates, last))
        return np.vstack([first, whole_blocks[0].astype(np.int64), rest])

    def present_states(self, started: NDArray[np.bool_]) -> States:
        """Each stream's state after the slots used so far, where `started` says if there are any.

        The buffer's own states are up to a block ahead, so they would give away the future.
        """
        count = len(started)
        after = self.process.states_after(self.blocks[np.arange(count), self.used - 1])
        return np.where(started[:, None], after, self.process.initial_states(count))

    def snapshot(self, k: int) -> tuple[object, ...]:
        """What decides a sub-environment's further arrivals, beside its generator and its λ."""
        left = self.blocks[k, self.used[k] :]
        return self.kind, self.process.burst, left.tobytes(), self._states[k].tobytes()
