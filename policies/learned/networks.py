"""The agents' networks as functions of plain arrays.

`equivariant` uses only operations that NumPy and torch share, so it serves training as well.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fluidswitch_env.model.compiled import allocating_kernel, kernel

from ..base import Array
from .features import FEATURES

_WIDTH, _LAYERS = 48, 3
_QUEUES_IN_CACHE = 144
_OBSERVATION_CLIP = 10.0  # as in Stable-Baselines3's VecNormalize


def mlp(weights: Mapping[str, Array], activation: str, observation: Array) -> Array:
    """The "priorities" action of a Stable-Baselines3 MLP that sees log(1 + observation)."""
    x = (np.log1p(observation) - weights["mean"]) / weights["deviation"]
    x = x.clip(-_OBSERVATION_CLIP, _OBSERVATION_CLIP)
    last = len(weights) // 2 - 2
    for k in range(last):
        x = x @ weights[f"weight{k}"] + weights[f"bias{k}"]
        x = np.tanh(x) if activation == "tanh" else np.maximum(x, 0)
    x = x @ weights[f"weight{last}"] + weights[f"bias{last}"]
    # PPO pairs tanh layers with a clipped action, and SAC pairs ReLU layers with a squashed one.
    return x.clip(-1, 1) if activation == "tanh" else np.tanh(x)


def equivariant(weights: Mapping[str, Any], inputs: Any) -> Any:
    """Positive priorities (..., n, n) with a mean square of 1, from `features`.

    Every queue runs the same layers, and gets two messages from each of its ports: the mean over
    that port's queues, and their mean weighted by backlog. Its priority is a multiple of its cost
    plus an offset.
    """
    costs, input_share, output_share = inputs[..., 0], inputs[..., 4:5], inputs[..., 14:15]
    x = ((2 * inputs - 1) @ weights["embed"] + weights["bias"]).clip(min=0)
    for k in range(_LAYERS):
        message = x @ weights[f"self{k}"]
        for axis, share, side in ((-2, input_share, "input"), (-3, output_share, "output")):
            mean, by_backlog = x.mean(axis, keepdims=True), (share * x).sum(axis, keepdims=True)
            message = message + (
                mean @ weights[f"{side}{k}"] + by_backlog @ weights[f"{side}_backlog{k}"]
            )
        x = x + (message + weights[f"bias{k}"]).clip(min=0)
    out = x @ weights["head"]
    positive = (out + (out**2 + 0.25) ** 0.5) / 2
    priorities = costs * positive[..., 0] + positive[..., 1] ** 2
    return priorities / (priorities**2).mean((-2, -1), keepdims=True) ** 0.5


class CompiledEquivariant:
    """`equivariant` as one kernel, in the weights' precision, without NumPy's cost per call."""

    def __init__(self, weights: Mapping[str, Array]) -> None:
        def stacked(*parts: str) -> Array:
            layers = [[weights[f"{part}{k}"] for part in parts] for k in range(_LAYERS)]
            return np.array([np.concatenate(layer) for layer in layers])

        self._dtype = weights["bias"].dtype
        self._weights = (
            *(np.ascontiguousarray(weights[name]) for name in ("embed", "bias", "head")),
            stacked("self"),
            stacked("input", "input_backlog"),
            stacked("output", "output_backlog"),
            stacked("bias"),
        )

    def __call__(self, inputs: NDArray[np.floating]) -> Array:
        queues = inputs.astype(self._dtype, copy=False).reshape(-1, inputs.shape[-1])
        return _equivariant(inputs.shape[-2], queues, self._weights).reshape(inputs.shape[:-1])


@allocating_kernel
def _equivariant(n: int, inputs: Array, weights: tuple[Array, ...]) -> Array:
    """`inputs` has a row for each queue of each state."""
    priorities, size = np.empty(len(inputs)), n * n
    chunk = size * max(_QUEUES_IN_CACHE // size, 1)
    for first in range(0, len(inputs), chunk):
        out = _head(n, inputs[first : first + chunk], weights)
        for q in range(len(out)):
            factor = (out[q, 0] + math.sqrt(out[q, 0] ** 2 + 0.25)) / 2
            offset = (out[q, 1] + math.sqrt(out[q, 1] ** 2 + 0.25)) / 2
            priorities[first + q] = inputs[first + q, 0] * factor + offset**2
    for first in range(0, len(inputs), size):
        squares = 0.0
        for q in range(first, first + size):
            squares += priorities[q] ** 2
        for q in range(first, first + size):
            priorities[q] /= math.sqrt(squares) / n
    return priorities


@allocating_kernel
def _head(n: int, inputs: Array, weights: tuple[Array, ...]) -> Array:
    embed, bias, head, own, by_input, by_output, biases = weights
    count, width, real = len(inputs), len(bias), inputs.dtype.type
    x = (real(2) * inputs - real(1)) @ embed
    for q in range(count):
        for f in range(width):
            x[q, f] = max(x[q, f] + bias[f], real(0))
    for k in range(_LAYERS):
        # Each port's mean of its queues, followed by their mean by backlog.
        rows = np.zeros((count // n, 2, width), inputs.dtype)
        columns = np.zeros_like(rows)
        for q in range(count):
            i, j = _ports(n, q)
            input_share, output_share = inputs[q, 4], inputs[q, 14]
            for f in range(width):
                rows[i, 0, f] += x[q, f] / real(n)
                rows[i, 1, f] += input_share * x[q, f]
                columns[j, 0, f] += x[q, f] / real(n)
                columns[j, 1, f] += output_share * x[q, f]
        message = x @ own[k]
        from_input = rows.reshape(-1, 2 * width) @ by_input[k]
        from_output = columns.reshape(-1, 2 * width) @ by_output[k]
        for q in range(count):
            i, j = _ports(n, q)
            for f in range(width):
                total = message[q, f] + from_input[i, f] + from_output[j, f] + biases[k, f]
                x[q, f] += max(total, real(0))
    return x @ head


@kernel
def _ports(n: int, queue: int) -> tuple[int, int]:
    """A queue's input and output, with queues and ports numbered through the whole batch."""
    return queue // n, queue // (n * n) * n + queue % n


def initial_weights(
    random: np.random.Generator, width: int = _WIDTH, inputs: int = FEATURES
) -> dict[str, Array]:
    """Weights for `equivariant` whose priorities are close to the costs."""

    def layer(rows: int, columns: int, gain: float) -> Array:
        return random.normal(0, gain / rows**0.5, (rows, columns))

    weights = {"embed": layer(inputs, width, 1), "bias": np.zeros(width)}
    for k in range(_LAYERS):
        for part in ("self", "input", "input_backlog", "output", "output_backlog"):
            weights[f"{part}{k}"] = layer(width, width, 0.3)
        weights[f"bias{k}"] = np.zeros(width)
    return weights | {"head": layer(width, 2, 0.01)}
