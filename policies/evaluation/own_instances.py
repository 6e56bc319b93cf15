"""Which of a user's instances an evaluation runs, and what its report says of them."""

from pathlib import Path
from typing import Any

import numpy as np

from fluidswitch_env import Instance
from fluidswitch_env.model.instance_sources import (
    InstanceFunction,
    InstanceList,
    InstanceSource,
    checksum,
    mark,
)


def identity(source: InstanceSource) -> dict[str, Any]:
    """What identifies the instances in the settings: a list's checksum, or a function's name."""
    if isinstance(source, InstanceList):
        return {"count": len(source), "sha256": checksum(source.instances)}
    assert isinstance(source, InstanceFunction)
    return {"function": source.name}


class SeededInstances:
    """Draws each seed's instance before any episode runs, so that a bad one shows at once."""

    def __init__(self, source: InstanceSource, seeds: range, random_steps: bool) -> None:
        """`random_steps` says whether two episodes of one instance differ."""
        if isinstance(source, InstanceList) and len(seeds) > len(source) and not random_steps:
            raise ValueError(
                f"episodes: found {len(seeds):,}, but instances has {len(source):,}. An instance "
                "plays alike each time, so repeats would only make the intervals too narrow; "
                "leave episodes out to play each once"
            )
        self.source, self.seeds, self._random_steps = source, seeds, random_steps
        self._marks, self._longest = np.zeros(len(seeds), np.uint64), np.zeros(len(seeds))
        self.checksum = checksum(map(self._take, seeds))
        if isinstance(source, InstanceFunction):
            source.hold_to(seeds, self._marks)

    def _take(self, seed: int) -> Instance:
        instance, k = self.source.at(seed), self.seeds.index(seed)
        self._marks[k], self._longest[k] = mark(instance), instance.initial_queues.max()
        return instance

    def drawn(self) -> list[dict[str, Any]]:
        """What a journal keeps of a function's draws. A list's checksum is in the settings."""
        span = {"seed": self.seeds.start, "episodes": len(self.seeds), "sha256": self.checksum}
        return [span] if isinstance(self.source, InstanceFunction) else []

    def describe(self) -> dict[str, Any]:
        """The report's `settings["instances"]`."""
        if not isinstance(self.source, InstanceList):
            return identity(self.source) | {"sha256": self.checksum}
        files = [file and Path(file).name for file in self.source.files]
        return identity(self.source) | ({"files": files} if any(files) else {})

    def notes(self, dt: float) -> list[str]:
        """Notes on instances that repeat, or whose queues are too small for the step `dt`."""
        notes, count, distinct = [], len(self.seeds), len(np.unique(self._marks))
        if distinct < count:
            played = f"The {count:,} episodes play only {distinct:,} distinct instance"
            played += "s" * (distinct > 1)
            if self._random_steps:
                notes.append(f"{played}, so the intervals say little of other instances.")
            else:
                notes.append(f"{played}, but the intervals count each episode as a new one.")
        small = np.flatnonzero((self._longest > 0) & (self._longest < dt))
        if len(small) and not self._random_steps:
            notes.append(
                f"In {len(small):,} of the episodes, first at seed {self.seeds[small[0]]}, every "
                f"queue is less than one step of dt = {dt:g} serves, which hides differences "
                "between policies; give a smaller dt."
            )
        return notes
