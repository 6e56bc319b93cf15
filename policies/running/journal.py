"""Finished work on disk, a line of JSON each, so that an interrupted run can go on."""

import json
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from ..support.storage import naming, write_atomically

NAME = "journal.jsonl"


class Journal:
    """A file whose first line, the header, says what is being run. Only `begin` and `add` write."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / NAME
        self._full = False
        self.header: dict[str, Any] | None = None  # None for a new folder
        if self._path.exists():
            with self._path.open("rb") as file, self.reading(1):
                self.header = msgspec.json.decode(file.readline(), type=dict)

    @contextmanager
    def reading(self, number: int) -> Iterator[None]:
        """Report a ValueError in the block as damage to the line with this number."""
        try:
            yield
        except (msgspec.MsgspecError, ValueError, RecursionError) as error:
            way_out = "delete that line or choose" if number > 1 else "choose"
            raise ValueError(
                f"{self._path}: line {number} is damaged ({error}); {way_out} another folder"
            ) from None

    def read(self, take: Callable[[bytes], None]) -> None:
        """Give `take` each line after the header."""
        for number, line in self._lines():
            with self.reading(number):
                take(line)

    def begin(self, header: dict[str, Any]) -> None:
        """Record this run's header, and drop what a kill left of the last line."""
        if header != self.header:
            lines = [json.dumps(header).encode() + b"\n", *(line for _, line in self._lines())]
            write_atomically(self._path, b"".join(lines))
            self.header = header
        with self._path.open("r+b") as file:
            file.truncate(sum(len(line) for line in file if line.endswith(b"\n")))

    def add(self, line: object) -> None:
        """Append a line. A full disk ends the journal, not the run."""
        if self._full:
            return
        try:
            with naming(self._path), self._path.open("a", encoding="utf-8") as file:
                file.write(json.dumps(msgspec.to_builtins(line)) + "\n")
        except OSError as error:
            self._full = True
            warnings.warn(
                f"{error.filename}: {error.strerror}; the run goes on without it", stacklevel=3
            )

    def _lines(self) -> Iterator[tuple[int, bytes]]:
        if self.header is None:
            return
        with self._path.open("rb") as file:
            lines = enumerate(file, start=1)
            # A last line without its end was cut short by a kill, and its work is done again.
            yield from ((k, line) for k, line in lines if k > 1 and line.endswith(b"\n"))
