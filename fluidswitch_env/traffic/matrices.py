"""What was read from a file: the numbers, and how they were understood."""

from dataclasses import dataclass

from ..model.checks import Array

Names = tuple[str, ...]


@dataclass(frozen=True)
class Contents:
    rates: Array  # (T, n, n)
    form: str  # in words, such as "flows" or "matrix"
    columns: str = ""  # which were used, and for what
    ports: Names = ()  # empty if the file has no labels
    complete: bool = True  # False for flows, which leave out a port that is idle
    files: int = 1

    @property
    def n(self) -> int:
        return int(self.rates.shape[1])
