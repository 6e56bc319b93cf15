"""A file that can be gone through several times, line by line, whatever its encoding."""

import codecs
import io
import os
from collections.abc import Iterator
from typing import BinaryIO

from ...model.checks import MAX_PORTS
from ...model.files import NOT_TEXT, FilePath, decode, read_bytes, wide_encoding
from ..context import check_file_size
from ..tabular.cells import to_half_width
from .workbooks import first_sheet

_MAX_LINE_LENGTH = 64 * MAX_PORTS**2
_MAX_LINES = 2**25


class TextFile:
    """The text of a file, or of a workbook's first sheet as CSV.

    A pipe or a sheet is held in memory. Any other file is streamed from disk on each pass.
    """

    def __init__(self, path: FilePath) -> None:
        self.path = path
        self.sheets: list[str] = []
        self._held = None if os.path.isfile(path) else read_bytes(path)
        if self._held is None:
            check_file_size(os.path.getsize(path))
        start = self._first_bytes()
        if start.startswith(b"PK\x03\x04"):
            text, self.sheets = first_sheet(self._bytes())
            self._held = text.encode()
        elif start.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("an .xls or encrypted workbook; save it as plain .xlsx or CSV")
        elif start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"BZh9")):
            raise ValueError("a compressed file; unpack it first")

    def _open(self) -> BinaryIO:
        return open(self.path, "rb") if self._held is None else io.BytesIO(self._held)

    def _bytes(self) -> bytes:
        return read_bytes(self.path) if self._held is None else self._held

    def _first_bytes(self) -> bytes:
        with self._open() as file:
            return file.read(2**16)

    def _encoding(self) -> str:
        start = self._first_bytes()
        try:
            codecs.getincrementaldecoder("utf-8")().decode(start)
        except UnicodeDecodeError:
            return wide_encoding(start) or "cp1252"
        return wide_encoding(start) or "utf-8"

    def start(self) -> str:
        """The first 64 KiB as text, which is enough to recognise a format."""
        return self._first_bytes().decode(self._encoding(), "replace").lstrip("\ufeff")

    def text(self) -> str:
        """The whole of a small file."""
        return decode(self._bytes())

    def lines(self) -> Iterator[tuple[int, str]]:
        """Each line with its number from 1, without holding a large file in memory."""
        # Escapes keep apart the names that differ only in bytes of an unknown code page.
        with io.TextIOWrapper(self._open(), self._encoding(), "backslashreplace") as file:
            for number in range(1, _MAX_LINES + 2):
                line = file.readline(_MAX_LINE_LENGTH + 1)
                if not line:
                    return
                if "\0" in line:
                    raise ValueError(NOT_TEXT)
                if len(line) > _MAX_LINE_LENGTH:
                    raise ValueError(
                        f"line {number}: longer than the limit of {_MAX_LINE_LENGTH:,} characters"
                    )
                yield number, to_half_width(line.rstrip("\n\x1a").replace("\ufeff", ""))
        raise ValueError(f"has more than the limit of {_MAX_LINES:,} lines")
