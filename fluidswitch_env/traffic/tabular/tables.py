"""The header and the columns of a table, as its first lines show them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import islice, pairwise
from math import isqrt
from typing import Protocol

from ...model.checks import MAX_PORTS
from ...model.files import MAX_ENTRIES
from ..context import MAX_NUMBERS, ReadContext
from ..ports import WHOLE_NUMBER, is_consecutive, port_name
from .cells import (
    IP_ADDRESS,
    Cell,
    clean_cell,
    decimal_mark,
    find_delimiter,
    has_content,
    is_number,
    split_line,
)
from .headings import (
    columns_headed,
    has_arrow,
    is_flow_header,
    is_header_ending_in_number,
    read_pairs,
    split_pair,
)

_HEAD_LINES = 2 * MAX_PORTS
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{2,4}\b|\d{4}-\d\d-\d\dT|\d\d?:\d\d")
_PAIR_HEADING = re.compile(r"(od[ _-]?)?(pairs?|flows?|od)", re.IGNORECASE)
_NumberedRows = list[tuple[int, list[str]]]


class Text(Protocol):
    """Where a table comes from: text that can be read whole or line by line, many times."""

    def text(self) -> str: ...

    def lines(self) -> Iterator[tuple[int, str]]: ...


class Table:
    """A sample of a table's first lines, split into a header and rows of cells.

    `rows` holds the sampled data rows of the commonest `width`, and `line_numbers` the lines of all
    sampled data rows. `margin` counts the empty columns on the left, which are dropped. Questions
    about columns are answered from the sample, and `all_rows` streams the whole file. `layout`
    decides from these facts which form the table has.
    """

    def __init__(self, file: Text, headings: Sequence[str] = (), flows: bool = False) -> None:
        """`headings` are those that the user named: a line that has them all is the header.

        `flows` is whether the user said that these are flows, which may have their count in front.
        """
        self.file = file
        lines, comment = _first_lines(file)
        self.delimiter = find_delimiter(line for _, line in lines[len(lines) // 2 :])
        rows = [(number, split_line(line, self.delimiter)) for number, line in lines]
        if max(len(row) for _, row in rows) > MAX_ENTRIES:
            raise ValueError(f"has more than the limit of {MAX_PORTS} ports")
        rows = [(number, list(map(clean_cell, row))) for number, row in rows]
        rows = [(number, row) for number, row in rows if any(row)]
        if not rows:
            raise ValueError("holds no numbers")
        self.margin = min(next(k for k, text in enumerate(row) if text) for _, row in rows)
        rows = [(number, row[self.margin :]) for number, row in rows]
        numeric_rows = [row for _, row in rows if any(map(is_number, row))]
        widths = Counter(map(len, numeric_rows or [row for _, row in rows]))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.header: list[str] = []
        number, first = rows[0]
        is_count = len(first) == 1 and self.width > 2 and WHOLE_NUMBER.fullmatch(first[0])
        self.count = Cell(port_name(first[0]), number, self.margin + 1) if is_count else None
        if self.count and flows:
            rows = rows[1:]
        rows = self._take_header(rows, comment, headings)
        self.line_numbers = [number for number, _ in rows]
        self.rows = [row for _, row in rows if len(row) == self.width] or [[""] * self.width]

    def _take_header(
        self, rows: _NumberedRows, comment: str, headings: Sequence[str]
    ) -> _NumberedRows:
        """Sets `header` to the last line of text above the data, and returns the rows below."""
        # NumPy writes a header as a comment.
        header = (
            [clean_cell(text) for text in split_line(comment, self.delimiter)] if comment else []
        )
        wanted = {heading.lower() for heading in headings}

        def is_known(row: list[str]) -> bool:
            return bool(wanted) and wanted <= {text.lower() for text in row}

        is_header = is_flow_header(header) or is_known(header)
        is_header = is_header or (len(header) > 2 and all(map(split_pair, header[2:])))
        self.header = header if is_header and len(header) == self.width else []
        while len(rows) > 1 and (
            is_known(rows[0][1])
            or self._is_title_or_header(rows[0][1])
            or self._is_numeric_header(rows[0][1], [row for _, row in rows[1:]])
        ):
            self.header = rows.pop(0)[1]
        # A header alone is a list of no flows.
        if len(rows) == 1 and is_flow_header(rows[0][1]) and not is_number(rows[0][1][-1]):
            number, self.header = rows[0]
            rows = [(number + 1, [""] * self.width)]
        return rows

    def _is_title_or_header(self, row: list[str]) -> bool:
        """Whether a row is text above the data, judging by that row and the header so far."""
        if is_number(row[0]) or (_DATE_OR_TIME.match(row[0]) and len(row) > 1):
            return False
        if not any(map(is_number, row)):
            # A first flow with a mistyped amount has no number either, but is data.
            mistyped = is_flow_header(self.header) or (
                re.search(r"[.,]\d", row[-1]) and not has_arrow(row[-1])
            )
            return not (mistyped and len(row) >= self.width - 1 and not is_flow_header(row))
        if len(row) < self.width:
            return self.delimiter == " "  # a title, such as Run 12
        is_corner = not row[0] or bool(columns_headed(row[:1], "time"))
        return is_corner and len(row) > 3 and is_consecutive(row[1:])

    def _is_numeric_header(self, row: list[str], below: list[list[str]]) -> bool:
        """Whether a row with numbers is a header all the same, to judge by the rows below."""
        if len(row) != self.width or self.header[-1:] == ["0"]:
            return False
        if is_header_ending_in_number(row):
            return not any(text and text in other for other in below for text in row[-3:-1])
        if row == list(map(str, range(self.width))):  # pandas' default, above names
            return self.width in (3, 4) and not any(is_number(other[-2:][0]) for other in below)
        if is_number(row[0]) or split_pair(row[0]):
            return False
        is_pair = split_pair if _PAIR_HEADING.fullmatch(row[0]) else has_arrow
        return all(is_pair(other[0]) for other in below)

    @cached_property
    def full_header(self) -> list[str]:
        """A heading for each column, or [] if the header does not fit. R omits the first."""
        missing = self.width - len(self.header)
        return [""] * missing + self.header if self.header and missing in (0, 1) else []

    @property
    def has_index(self) -> bool:
        """Whether the first column numbers the lines, under the empty heading of pandas and R."""
        header = self.full_header
        return header[:1] == [""] and header[1] != "" and is_consecutive(self.column(0))

    @cached_property
    def pair_columns(self) -> range:
        """The columns headed by pairs of ports, beside at most two of time or index."""
        header = self.full_header
        stop = len(header) - bool(columns_headed(header[-1:], "time"))
        for start in range(min(3, stop)):
            if split_pair(header[start]) and read_pairs(header[start:stop]):
                return range(start, stop)
        return range(0)

    @cached_property
    def has_pair_rows(self) -> bool:
        """Whether each line starts with a pair of ports."""
        labels = self.column(0)
        if self.width < 2 or self.has_times(0) or not all(map(split_pair, labels)):
            return False
        if self.has_names(1):
            return False
        return self.declares_pair_rows or read_pairs(labels) is not None

    @property
    def declares_pair_rows(self) -> bool:
        """Whether arrows, or a heading such as 'pair', say that the row labels are pairs."""
        headed = self.full_header and _PAIR_HEADING.fullmatch(self.full_header[0])
        return bool(headed) or all(map(has_arrow, self.column(0)))

    def column(self, k: int) -> list[str]:
        return [row[k] for row in self.rows]

    def has_names(self, k: int) -> bool:
        """Whether column k holds mostly names or IP addresses, and not numbers or times."""
        names = [(text and not is_number(text)) or text.count(".") == 3 for text in self.column(k)]
        return 2 * sum(map(bool, names)) > len(names) and not self.has_times(k)

    def has_times(self, k: int) -> bool:
        """Whether column k holds only dates or times of day."""
        return all(_DATE_OR_TIME.match(text) and text.count(".") < 3 for text in self.column(k))

    def rises(self, k: int, strictly: bool) -> bool:
        """Whether column k holds numbers in rising order."""
        try:
            values = [float(text.replace(",", ".")) for text in self.column(k)]
        except ValueError:
            return False
        return all(a < b if strictly else a <= b for a, b in pairwise(values))

    @property
    def header_matches_row_labels(self) -> bool:
        """Whether the header repeats the first column, as in a matrix with named ports."""
        same = sorted(self.header[-len(self.rows) :]) == sorted(self.column(0))
        return same and not is_number(self.header[-1])

    @property
    def starts_with_time(self) -> bool:
        return self.has_times(0) or bool(columns_headed(self.header[:1], "time"))

    def snapshot_columns(self) -> range:
        """The n² columns that would hold a snapshot on each line, or an empty range.

        Up to two further columns are allowed, if they hold times or rising indices.
        """
        n = isqrt(self.width)
        extra = self.width - n * n
        if n < 2 or extra > 2 or (extra == 0 and self.has_times(0)):
            return range(0)
        if extra == 1 and self.width - 1 in columns_headed(self.header, "time"):
            return range(n * n)
        for k in range(extra):
            is_timestamp = all(
                re.search(r"\d", text) and not is_number(text) and not IP_ADDRESS.fullmatch(text)
                for text in self.column(k)
            )
            headed = len(self.header) == self.width and k in columns_headed(self.header[:2], "time")
            if not (is_timestamp or headed or self.has_times(k) or self.rises(k, strictly=True)):
                return range(0)
        return range(extra, self.width)

    def refuse_empty_columns(self) -> None:
        for k in range(self.width):
            if not any(self.column(k)) and any(self.rows[0]):
                raise ValueError(
                    f"column {self.margin + k + 1}: the whole column is empty; delete it"
                )

    def all_rows(self) -> Iterator[tuple[int, list[str]]]:
        """Streams every data row with its line number. Raises at a row of another width."""
        for number, line in self.file.lines():
            if number >= self.line_numbers[0] and has_content(line):
                texts = split_line(line, self.delimiter)
                if len(texts) != self.margin + self.width or any(texts[: self.margin]):
                    raise ValueError(
                        f"line {number} has {len(texts)} cells where the others have "
                        f"{self.margin + self.width}; every line needs the same ones filled"
                    )
                yield number, texts[self.margin :]

    def find_decimal_mark(self, columns: range, context: ReadContext) -> str:
        """The decimal mark of the numbers in these columns, judging by the whole file."""

        def marked() -> Iterator[Cell]:
            for number, texts in self.all_rows():
                joined = "".join(texts[columns.start : columns.stop : columns.step])
                if "." in joined or "," in joined:
                    yield from (
                        Cell(clean_cell(texts[k]), number, self.margin + k + 1) for k in columns
                    )

        return decimal_mark(marked(), self.delimiter, context)

    def count_rows(self, most: int) -> int:
        """The number of lines of data, counted no further than `most`."""
        filled = (
            k for k, line in self.file.lines() if k >= self.line_numbers[0] and has_content(line)
        )
        return sum(1 for _ in islice(filled, most))

    def check_count(self, known: int | None = None) -> None:
        """Raises if a count in front of the lines of data differs from their (`known`) number."""
        if self.count and (found := known or self.count_rows(MAX_NUMBERS)) != int(self.count.text):
            raise self.count.error(
                f"counts {self.count.text} flows, but {found} follow; the file may be cut short. "
                "Mend the count, or delete it"
            )

    def column_name(self, k: int) -> str:
        heading = self.full_header[k] if self.full_header else ""
        return f"{heading!r:.40}" if heading else f"column {k}"

    def column_span(self, columns: range) -> str:
        step = f" in steps of {columns.step}" if columns.step > 1 else ""
        return f"columns {columns[0]} to {columns[-1]}{step}"


def _first_lines(file: Text) -> tuple[list[tuple[int, str]], str]:
    """The first lines that hold anything, numbered, and the last comment above them."""
    lines, size, comment = [], 0, ""
    for number, line in file.lines():
        if has_content(line):
            lines.append((number, line))
            size += len(line)
        elif not lines and line.startswith("#"):
            comment = line[1:]
        if len(lines) >= _HEAD_LINES or (size > 4 * MAX_ENTRIES and len(lines) > 2):
            break
    if not lines:
        raise ValueError("holds no numbers")
    return lines, comment
