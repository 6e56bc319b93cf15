"""From text to cells, and from cells to numbers, as spreadsheets and editors write them."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...model.checks import MAX_PORTS
from ...model.files import MAX_ENTRIES, TOO_LARGE
from ..context import ReadContext

_MAX_LINES = 2**21  # blank ones too: twice the rows of a whole spreadsheet
_MAX_FILLED_LINES = 4 * MAX_PORTS
_MAX_LINE_LENGTH = 128 * MAX_PORTS
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
_COMMENT = re.compile(r"\s*(#(?!\S+[!?A]([,;\s]|$))|sep=)")
_PLAIN = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE | re.ASCII)
_THOUSANDS = r"[+-]?[1-9]\d{{0,2}}({0}\d{{3}})+({1}\d*)?"
_SPACED_THOUSANDS = re.compile(_THOUSANDS.format("[ '’\xa0\u202f]", "[.,]"))
_AMBIGUOUS = re.compile(_THOUSANDS.format("[.,]", "$"))
# A line such as "0,1 0,25" or "5 1,234,567", but not "Input 1,0,25".
_SPACED_COMMAS = re.compile(r"\s*([^\s,]+(,\d+)?\s+)+(\d+|\d*,\d+|\d{1,3}(,\d{3})+),*\s*")
_NOT_PLAIN_WITH_POINT = re.compile(r"[^0-9.eE+-]")
_NOT_PLAIN_WITH_COMMA = re.compile(r"[^0-9,eE+-]")
# Cells that are data, good or bad, and so are never taken for a label.
# An IP address is a label, unless it could be a number with points between its thousands.
IP_ADDRESS = re.compile(r"\d{1,3}(\.\d{1,3}){3}")
_NUMBER_LIKE = re.compile(
    rf"(?!(?=.*\.\d\d?\b){IP_ADDRESS.pattern}$)"
    r"[+-]?([\d.,]+(e[+-]?\d+)? ?%?|nan|inf(inity)?|n/?a|null|none|#.*[!?a])?",
    re.I,
)


class Cell(NamedTuple):
    """A cell's text, and its line and column from 1 for error messages."""

    text: str
    line: int
    column: int

    @property
    def is_label(self) -> bool:
        return not _NUMBER_LIKE.fullmatch(self.text)

    def error(self, cause: str) -> ValueError:
        return ValueError(f"line {self.line}, column {self.column}: {cause}")


Rows = list[list[Cell]]


def to_half_width(line: str) -> str:
    """Replaces the full-width digits and signs of East Asian keyboards with ASCII ones."""
    return line if line.isascii() else line.translate(_FULL_WIDTH)


def has_content(line: str) -> bool:
    """Whether a line is neither a comment nor only spaces and delimiters."""
    return bool(line.strip(' \t,;|"\xa0')) and not _COMMENT.match(line)


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1. Unlike `str.splitlines`, only CR and LF end a line."""
    return enumerate((match[1] for match in re.finditer(r"([^\r\n]*)(?:\r\n?|\n)?", text)), 1)


def _content_lines(text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor comments. Raises if there are too many."""
    if max(text.count("\n"), text.count("\r")) > _MAX_LINES:
        raise ValueError(f"{TOO_LARGE}: the limit is {_MAX_LINES:,} lines")
    lines = []
    for number, written in numbered_lines(text):
        line = to_half_width(written)
        if not has_content(line):
            continue
        lines.append((number, line))
        if len(lines) > _MAX_FILLED_LINES or len(line) > _MAX_LINE_LENGTH:
            raise ValueError(
                f"line {number}: {TOO_LARGE}: the limit is {_MAX_FILLED_LINES:,} filled lines of "
                f"{_MAX_LINE_LENGTH:,} characters"
            )
    return lines


def find_delimiter(lines: Iterable[str]) -> str:
    # Titles stand above and notes below, so the line with the most digits is surely data.
    sample = re.sub(r'"[^"]*"', "0", max(lines, key=_numeric_score))
    delimiter = next((mark for mark in ";|\t," if mark in sample.strip()), " ")
    if delimiter == "\t" and re.search(r",\s*\t|\t\s*,", sample):
        delimiter = ","
    elif delimiter == "," and _SPACED_COMMAS.fullmatch(sample):
        delimiter = " "
    return delimiter


def split_line(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        if '"' not in line and line.isascii():
            return line.split()
        return [part.strip('"') for part in re.findall(r'"[^"]*"|[^ \t]+', line)]
    # A spreadsheet may add thousands of empty cells. In an open quote they are text.
    trimmed = line if line.count('"') % 2 else line.rstrip(f"{delimiter} ")
    return next(csv.reader([trimmed], delimiter=delimiter, skipinitialspace=True))


def split_rows(text: str) -> tuple[Rows, str]:
    """The rows that hold anything, without the empty columns at either side, and the delimiter."""
    lines = _content_lines(text)
    if not lines:
        raise ValueError("holds no numbers")
    delimiter = find_delimiter(line for _, line in lines)
    rows, cells = [], 0
    for number, line in lines:
        texts = split_line(line, delimiter)
        cells += len(texts)
        if cells > MAX_ENTRIES:
            raise ValueError(f"line {number}: {TOO_LARGE}: the limit is {MAX_ENTRIES:,} cells")
        row = [Cell(clean_cell(text), number, column) for column, text in enumerate(texts, start=1)]
        if any(cell.text for cell in row):
            rows.append(row)
    filled = [cell.column for row in rows for cell in row if cell.text]
    if not filled:
        raise ValueError("holds no numbers")
    rows = [row[min(filled) - 1 :] for row in rows]
    for row in rows:
        while not row[-1].text:
            row.pop()
    return rows, delimiter


def _numeric_score(line: str) -> int:
    """How much a line looks like data: digits count for it, and letters against it."""
    return sum(map(str.isdigit, line)) - 2 * sum(map(str.isalpha, line.replace("e", "")))


def clean_cell(text: str) -> str:
    """A cell's text without padding, single quotes or spaces between thousands."""
    text = text.strip().strip("'").replace("\u2212", "-")
    if _SPACED_THOUSANDS.fullmatch(text):
        return re.sub(r"[^\d.,+-]", "", text)
    return text


def is_number(text: str) -> bool:
    """Whether a cell is meant as a number, valid or not: 1.5, but also 5%, NaN or #N/A."""
    return bool(text and _NUMBER_LIKE.fullmatch(text))


def decimal_mark(cells: Iterable[Cell], delimiter: str, context: ReadContext) -> str:
    """The decimal mark that was stated, or that the numbers prove. 1,234 alone proves nothing."""
    if context.decimal:
        return context.decimal
    ambiguous: dict[str, Cell] = {}
    for cell in cells:
        marks = re.findall("[.,]", cell.text)
        if not marks or cell.is_label:
            continue
        if len(set(marks)) == 1 and len(marks) > 1:
            return "," if marks[0] == "." else "."
        if len(marks) > 1 or not _AMBIGUOUS.fullmatch(cell.text):
            return str(marks[-1])
        ambiguous.setdefault(marks[0], cell)
    usual = "," if delimiter == ";" else "."
    for mark, cell in ambiguous.items():
        warning = cell.error(
            f"{cell.text!r} could have a decimal mark or a thousands separator; name the decimal "
            "mark with decimal='.' or decimal=',' (--decimal)"
        )
        if mark != usual:
            raise warning
        if delimiter != ",":
            context.warnings.append(f"{warning}. It was taken to be {usual!r}")
    return usual


def without_thousands(texts: list[str], mark: str) -> list[str]:
    """The texts without the separators between thousands, given the decimal mark."""
    separator = "," if mark == "." else "."
    grouped = re.compile(_THOUSANDS.format(re.escape(separator), re.escape(mark)))
    return [
        text.replace(separator, "") if separator in text and grouped.fullmatch(text) else text
        for text in texts
    ]


def cell_value(cell: Cell, mark: str) -> float:
    """The finite, non-negative number in a cell, given the decimal mark. Raises otherwise."""
    [text], separator = without_thousands([cell.text], mark), "," if mark == "." else "."
    if not text:
        raise cell.error("the cell is empty; write 0 where there is nothing")
    if not text.isascii():
        odd = next(character for character in text if not character.isascii())
        raise cell.error(f"{cell.text!r:.40} is not a plain number: it holds {odd!a}")
    if cell.is_label or (not re.search("[.,]", text) and not _PLAIN.fullmatch(text)):
        raise cell.error(f"{cell.text!r:.40} is not a number; write a plain, finite one")
    if separator in text or not _PLAIN.fullmatch(text.replace(mark, ".")):
        raise cell.error(f"{cell.text!r:.40} is not a plain number with {mark!r} as decimal mark")
    value = float(text.replace(mark, "."))
    if not 0 <= value < np.inf:
        raise cell.error(f"found {cell.text}; every entry must be finite and at least 0")
    return value


def row_values(texts: list[str], line: int, column: int, mark: str, step: int = 1) -> list[float]:
    """`cell_value` of several cells of a line, with a fast path for plain numbers.

    The first is in `column`, and the others follow every `step` columns.
    """
    joined = "".join(texts)
    if not (_NOT_PLAIN_WITH_POINT if mark == "." else _NOT_PLAIN_WITH_COMMA).search(joined):
        try:
            plain = texts if mark == "." else [text.replace(",", ".") for text in texts]
            values = list(map(float, plain))
            if min(values) >= 0 and max(values) < np.inf:
                return values
        except ValueError:
            pass  # the slow way names the cell
    cells = (Cell(clean_cell(text), line, column + k * step) for k, text in enumerate(texts))
    return [cell_value(cell, mark) for cell in cells]
