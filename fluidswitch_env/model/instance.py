"""One scheduling problem, and its file format."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .checks import LARGEST_SCALE, Array, amounts, number, shown
from .files import FilePath, read_object
from .ports import busiest_port

FORMAT = 1
DEFAULT_DISCOUNT_RATE = 0.001
MATRICES = ("arrival_rates", "costs", "initial_queues")
_KEYS = ("format", *MATRICES, "discount_rate")
_PRINTED_PORTS = 8  # the rows of a larger matrix would not fit a line


def require_stable(arrival_rates: Array) -> None:
    port, load = busiest_port(arrival_rates)
    # Ten rates of 0.1 may add up to a hair under 1.
    if load >= 1 - 1e-14:
        raise ValueError(
            f"arrival_rates: {port} has load {load:.6g}; every port must be below 1. "
            "Lower the rates or scale them with load=0.9"
        )


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Instance:
    """Arrival rates λ, costs c and initial queues q0, each n×n, and the discount rate β.

    Rows are inputs and columns are outputs. An instance cannot be changed, and compares by value.

    No entry may be negative, and every port's load must be below 1.

    Example:
        >>> Instance(arrival_rates=[[0.5]], costs=[[1]], initial_queues=[[10]]).n
        1
    """

    arrival_rates: Array
    costs: Array
    initial_queues: Array
    discount_rate: float

    def __init__(
        self,
        arrival_rates: ArrayLike,
        costs: ArrayLike,
        initial_queues: ArrayLike,
        discount_rate: float = DEFAULT_DISCOUNT_RATE,
    ) -> None:
        for name, value in zip(MATRICES, (arrival_rates, costs, initial_queues), strict=True):
            matrix = amounts(name, value)
            # An array over bytes can never be made writable again.
            object.__setattr__(self, name, np.frombuffer(matrix.tobytes()).reshape(matrix.shape))
            if len(matrix) != self.n:
                raise ValueError(
                    f"{name}: has {len(matrix)} ports but arrival_rates has {self.n}; "
                    "give matrices of one size"
                )
        require_stable(self.arrival_rates)
        rate = number("discount_rate", discount_rate, 0, LARGEST_SCALE)
        object.__setattr__(self, "discount_rate", rate)

    @property
    def n(self) -> int:
        """The number of inputs, and of outputs."""
        return len(self.arrival_rates)

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes. The environments accept it as their `instance`."""
        matrices = {name: getattr(self, name).tolist() for name in MATRICES}
        return {"format": FORMAT, **matrices, "discount_rate": self.discount_rate}

    def save(self, path: FilePath) -> None:
        """Write the instance to `path` as JSON, at full precision."""
        lines = [f'  "{key}": {json.dumps(value)}' for key, value in self.to_dict().items()]
        Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")

    @staticmethod
    def load(path: FilePath) -> "Instance":
        """The instance in a file that `save` wrote. A bad file raises a `ValueError`."""
        try:
            return _from_dict(read_object(path, _KEYS))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None

    def __repr__(self) -> str:
        port, load = busiest_port(self.arrival_rates)
        lines = [
            f"Instance: n = {self.n}, load {load:.6g} at {port}, "
            f"discount rate {self.discount_rate:g}"
        ]
        for name in MATRICES:
            lines += [f"{name}:", *_aligned(getattr(self, name))]
        return "\n".join(lines)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Instance) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((*self.initial_queues.flat, self.discount_rate))

    def __reduce__(self) -> tuple[object, ...]:
        return Instance, (self.arrival_rates, self.costs, self.initial_queues, self.discount_rate)


def _aligned(matrix: Array) -> list[str]:
    if len(matrix) > _PRINTED_PORTS:
        return [f"  from {matrix.min():.4g} to {matrix.max():.4g}, mean {matrix.mean():.4g}"]
    cells = [[f"{value:.4g}" for value in row] for row in matrix]
    width = max(len(cell) for row in cells for cell in row)
    return ["  " + " ".join(cell.rjust(width) for cell in row) for row in cells]


def _from_dict(fields: Mapping[str, Any]) -> Instance:
    version = fields.get("format", FORMAT)
    if version != FORMAT:
        raise ValueError(
            f"format: found {shown(version)}, and this release reads the number {FORMAT}; "
            "a later format needs a later fluidswitch"
        )
    if unknown := [key for key in fields if key not in _KEYS]:
        raise ValueError(f"unknown key {unknown[0]!r}; the keys are {', '.join(_KEYS)}")
    if missing := [key for key in MATRICES if key not in fields]:
        raise ValueError(f"the key {missing[0]!r} is missing; give it an n×n matrix")
    return Instance(**{key: value for key, value in fields.items() if key != "format"})


def as_instance(value: object) -> Instance:
    """An `Instance`, its dictionary or the path of its file, as an `Instance`."""
    if isinstance(value, Instance):
        return value
    if isinstance(value, Mapping):
        return _from_dict(value)
    if isinstance(value, str | Path):
        return Instance.load(value)
    raise ValueError(f"instance: expected an Instance or the path of one, found {shown(value)}")
