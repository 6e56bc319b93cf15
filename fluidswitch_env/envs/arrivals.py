"""The packet switch's random arrivals. Under every kind, a queue's mean in every slot is its λ."""

import numpy as np
from numpy.typing import NDArray

from ..model.checks import Array, choice, number
from ..model.compiled import allocating_kernel, kernel

KINDS = ("bernoulli", "poisson", "one-per-input", "on-off")
SINGLE_KINDS = KINDS[2:]  # which bring an input one packet in a slot at most
DEFAULT_BURST = 16.0
MAX_BURST = 1e9  # one uniform number ends a burst and places the next, which this leaves 23 bits
# Entries of the arrival matrices in a block. What a reset without a seed draws depends on it.
BLOCK_ENTRIES = 4096
_IDLE, _UNSTARTED = -1, -2
_GROUP = 16  # outputs that are searched at once
Counts = NDArray[np.uint8]  # with λ < 1, a Poisson count passes 255 less than once in 1e500 draws
Outputs = NDArray[np.int64]  # for each input, the output of its one packet, or _IDLE


@kernel
def _below(rates: Array, uniforms: Array) -> None:
    """Turn each uniform number into a packet or none. NumPy's `less` would convert twice."""
    for slot in range(len(uniforms)):
        for k in range(len(rates)):
            uniforms[slot, k] = 1.0 if uniforms[slot, k] < rates[k] else 0.0


@allocating_kernel
def _bursts(
    n: int, burst: float, rates: Array, uniforms: Array, outputs: Outputs, out: Array, dense: bool
) -> None:
    """Play each input's on-off source, and write each slot's flat matrix or else its outputs.

    `outputs` follows the latest slot. A burst goes on with probability 1 − 1/burst. Otherwise an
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


def _as_outputs(n: int, counts: Array | Counts) -> Outputs:
    """Flat matrices with one packet in a row at most, as that packet's output."""
    matrices = counts.reshape(-1, n, n)
    return np.where(matrices.any(axis=2), matrices.argmax(axis=2), _IDLE).astype(np.int64)


class Arrivals:
    """The arrivals of some copies of a switch, drawn a block of slots ahead.

    A copy's next slot is `blocks[copy, used[copy]]`. Its block is refilled only when a slot needs
    it, so that its generator is in the same state however the slots are taken.
    """

    def __init__(self, kind: str, burst: float | None, n: int, copies: int = 1) -> None:
        self.kind, self.n = choice("arrivals", kind, KINDS), n
        self.burst = None
        if kind == "on-off":
            self.burst = DEFAULT_BURST if burst is None else number("burst", burst, 1, MAX_BURST)
        elif burst is not None:
            raise ValueError(
                f"burst: {kind!r} arrivals have no bursts; drop it, or choose arrivals='on-off'"
            )
        self.length = max(BLOCK_ENTRIES // n**2, 1)
        self.blocks: Counts = np.zeros((copies, self.length, n * n), np.uint8)
        self.used = np.full(copies, self.length, np.int64)
        self._outputs = np.full((copies, n), _UNSTARTED, np.int64)

    def restart(self, copies: int | NDArray[np.intp]) -> None:
        self.used[copies], self._outputs[copies] = self.length, _UNSTARTED

    def refill(self, copy: int, random: np.random.Generator, rates: Array) -> None:
        block = np.empty(self.blocks.shape[1:])
        self._draw(copy, random, rates, block)
        self.blocks[copy], self.used[copy] = block, 0

    def take(self, copy: int, random: np.random.Generator, rates: Array, slots: int) -> Array:
        """Use up a copy's next `slots` slots and return them, shaped (slots, n²)."""
        taken = np.empty((slots, self.n**2))
        left = self.blocks[copy, self.used[copy] :][:slots]
        taken[: len(left)] = left
        self.used[copy] += len(left)
        last = (slots - len(left)) % self.length
        self._draw(copy, random, rates, taken[len(left) : slots - last])
        if last:
            self.refill(copy, random, rates)
            taken[-last:], self.used[copy] = self.blocks[copy, :last], last
        return taken

    def take_outputs(
        self, copy: int, random: np.random.Generator, rates: Array, slots: int
    ) -> Outputs:
        """Like `take`, for the SINGLE_KINDS, but with n numbers for a slot in place of n²."""
        left = min(slots, self.length - self.used[copy])
        last = (slots - left) % self.length
        first = _as_outputs(self.n, self.take(copy, random, rates, left))
        whole = np.empty((slots - left - last, self.n))
        self._draw(copy, random, rates, whole, dense=False)
        rest = _as_outputs(self.n, self.take(copy, random, rates, last))
        return np.vstack([first, whole.astype(np.int64), rest])

    def snapshot(self, copy: int) -> tuple[object, ...]:
        """What decides a copy's further arrivals, beside its generator and its rates."""
        left = self.blocks[copy, self.used[copy] :]
        return self.kind, self.burst, left.tobytes(), self._outputs[copy].tobytes()

    def _draw(
        self, copy: int, random: np.random.Generator, rates: Array, out: Array, dense: bool = True
    ) -> None:
        if self.kind == "bernoulli":
            _below(rates, random.random(out=out))
        elif self.kind == "poisson":
            out[:] = random.poisson(rates, out.shape)
        else:  # bursts of one packet are independent between slots
            uniforms = random.random((len(out), self.n))
            _bursts(self.n, self.burst or 1.0, rates, uniforms, self._outputs[copy], out, dense)
