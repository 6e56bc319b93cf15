"""A user's own instances, as a list or as a function that draws them."""

import hashlib
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from .checks import Array, shown
from .instance import MATRICES, Instance, as_instance

InstanceLike = Instance | Mapping[str, object] | str | Path
Draw = Callable[[np.random.Generator], Instance]

_SAMPLED_SEEDS = 8  # of a function, to choose a step's length from
_EXPECTED = "a list of Instances or files, a folder, or a function from a generator to an Instance"


def checksum(instances: Iterable[Instance]) -> str:
    """SHA-256 of each instance's λ, c, q0 and β in turn, as little-endian float64."""
    total = hashlib.sha256()
    for instance in instances:
        for name in (*MATRICES, "discount_rate"):
            # Adding 0 turns −0 into 0, which is the same instance.
            total.update(np.asarray(getattr(instance, name) + 0.0, "<f8").tobytes())
    return total.hexdigest()


def mark(instance: Instance) -> np.uint64:
    """The first 64 bits of one instance's checksum."""
    return np.uint64(int(checksum([instance])[:16], 16))


class InstanceSource(ABC):
    """Instances of one size and one discount rate. Environments and their copies share a source."""

    first: Instance

    @abstractmethod
    def pick(self, random: np.random.Generator, seed: int | None) -> tuple[str, Instance]:
        """Return a name for messages, and an episode's instance. `seed` is the reset's, if any."""

    @abstractmethod
    def known(self) -> Iterator[tuple[str, Instance]]:
        """Yield (name, instance) for those that can be looked at before any episode."""

    def at(self, seed: int) -> Instance:
        """The instance that `reset(seed=seed)` starts."""
        return self.pick(np.random.default_rng(seed), seed)[1]

    @cached_property
    def default_dt(self) -> float:
        """A tenth of the largest initial queue. Warns if that is longer than some whole backlog."""
        longest = {name: float(one.initial_queues.max()) for name, one in self.known()}
        dt = max(longest.values()) / 10 or 1.0
        if small := [name for name, queue in longest.items() if 0 < queue < dt]:
            warnings.warn(
                f"instances: they differ in scale. The default dt, {dt:g}, suits the largest, but "
                f"the longest queue of {small[0]} is {longest[small[0]]:g}, less than one step "
                "serves; give dt",
                stacklevel=2,
            )
        return dt

    def _require_alike(self, name: str, instance: Instance, first_name: str) -> None:
        for key in ("n", "discount_rate"):
            found, expected = getattr(instance, key), getattr(self.first, key)
            if found != expected:
                raise ValueError(
                    f"instances: {name} has {key} = {found}, but {first_name} has {expected}; "
                    f"all must have one {key}, so play them apart"
                )

    def __deepcopy__(self, memo: object) -> Self:
        return self


class InstanceList(InstanceSource):
    """A seed picks the instance of its number, modulo the length. Without a seed, one is drawn."""

    def __init__(self, items: Sequence[object]) -> None:
        if not items:
            raise ValueError("instances: the list is empty; give at least one Instance or file")
        self.files = [str(item) if isinstance(item, str | Path) else None for item in items]
        self.instances = [self._read(k, item) for k, item in enumerate(items)]
        self.first = self.instances[0]
        for name, instance in self.known():
            self._require_alike(name, instance, self._name(0))

    def __len__(self) -> int:
        return len(self.instances)

    def pick(self, random: np.random.Generator, seed: int | None) -> tuple[str, Instance]:
        k = int(random.integers(len(self))) if seed is None else seed % len(self)
        return self._name(k), self.instances[k]

    def known(self) -> Iterator[tuple[str, Instance]]:
        return ((self._name(k), instance) for k, instance in enumerate(self.instances))

    @cached_property
    def initial_queues(self) -> Array:
        """Those of every instance, to be checked at once."""
        return np.stack([instance.initial_queues for instance in self.instances])

    def _name(self, k: int) -> str:
        return f"number {k} ({self.files[k]})" if self.files[k] else f"number {k}"

    @staticmethod
    def _read(k: int, item: object) -> Instance:
        try:
            return as_instance(item)
        except ValueError as error:
            reason = str(error).removeprefix("instance: ")
            raise ValueError(f"instances: number {k}: {reason}") from None


class InstanceFunction(InstanceSource):
    """Calls the function with the environment's generator, before anything else is drawn."""

    def __init__(self, function: Draw) -> None:
        self._function = function
        self.name = name_of(function)
        self.first = self._call(np.random.default_rng(0), self._name(0))
        self.hold_to(range(1), np.array([mark(self.first)]))
        self.at(0)  # a second call shows most uses of another generator

    def hold_to(self, seeds: range, marks: NDArray[np.uint64]) -> None:
        """Record the `mark` of each seed's instance. `pick` then refuses any that differs."""
        self._seeds, self._marks = seeds, marks

    def pick(self, random: np.random.Generator, seed: int | None) -> tuple[str, Instance]:
        name = self._name(seed)
        instance = self._call(random, name)
        self._require_alike(name, instance, "seed 0")
        if seed is None or seed not in self._seeds:
            return name, instance
        if mark(instance) != self._marks[self._seeds.index(seed)]:
            raise ValueError(
                f"instances: {self.name} gave two different instances for seed {seed}. It must "
                "draw only from the generator that it is given, not from np.random, random or a "
                "state of its own; or pass a list of what it draws"
            )
        return name, instance

    def known(self) -> Iterator[tuple[str, Instance]]:
        return (self.pick(np.random.default_rng(seed), seed) for seed in range(_SAMPLED_SEEDS))

    def _name(self, seed: int | None) -> str:
        return f"{self.name} at " + ("a reset without a seed" if seed is None else f"seed {seed}")

    def _call(self, random: np.random.Generator, name: str) -> Instance:
        try:
            instance: object = self._function(random)
        except (Exception, SystemExit) as error:
            raise ValueError(f"instances: {name} raised {type(error).__name__}: {error}") from error
        if not isinstance(instance, Instance):
            raise ValueError(
                f"instances: {name} returned {shown(instance)}; it must return one Instance"
            )
        return instance


InstancesLike = Sequence[InstanceLike] | str | Path | Draw | InstanceSource


def name_of(function: object) -> str:
    """What a function, a partial or a callable object is called in messages and reports."""
    named = getattr(function, "func", function)
    return str(getattr(named, "__name__", type(named).__name__))


def as_source(value: object) -> InstanceSource:
    """Check what was given as `instances`."""
    if isinstance(value, InstanceSource):
        return value
    if isinstance(value, str | Path):
        return InstanceList(_files_in(value))
    if callable(value):
        return InstanceFunction(value)
    if isinstance(value, Instance):
        raise ValueError("instances: found one Instance; put it in a list, or pass it as instance")
    if isinstance(value, Sequence):
        return InstanceList(value)
    # A set has no order, and an iterator would be used up by the first of several environments.
    raise ValueError(f"instances: expected {_EXPECTED}, found {shown(value)}")


def _files_in(folder: str | Path) -> list[Path]:
    """The JSON files that are not hidden, in the order of their names on any system."""
    if Path(folder).is_file():
        raise ValueError(
            f"instances: {folder} is one file; give its folder or a list, or pass it as instance"
        )
    if not folder or not Path(folder).is_dir():
        raise ValueError(f"instances: there is no folder {str(folder)!r}; give {_EXPECTED}")
    names = sorted(path.name for path in Path(folder).iterdir() if path.suffix.lower() == ".json")
    if files := [Path(folder, name) for name in names if not name.startswith(".")]:
        return files
    raise ValueError(f"instances: {folder} has no .json file; write some with Instance.save")
