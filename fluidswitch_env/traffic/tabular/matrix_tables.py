"""Reading a matrix as people save one: from a spreadsheet, pandas, NumPy or an editor."""

import re
from typing import NoReturn

from ...model.checks import amounts
from ..context import ReadContext
from ..matrices import TrafficMatrices
from ..ports import TOTAL_LABEL, Names, is_consecutive, names_from_labels
from .cells import IP_ADDRESS, Cell, Rows, cell_value, decimal_mark, split_rows
from .headings import corner_order


def parse_matrix(text: str, context: ReadContext) -> TrafficMatrices:
    """Reads one square matrix, with or without titles and labels for its rows and columns."""
    rows, delimiter = split_rows(text)
    rows, ports, corner = _without_labels(rows)
    mark = decimal_mark((cell for row in rows for cell in row), delimiter, context)
    matrix = amounts("the matrix", [[cell_value(cell, mark) for cell in row] for row in rows])
    if _rows_are_targets(corner, context):
        used = f"a column for each source, by the corner {corner}"
        return TrafficMatrices(matrix.T.copy()[None], "matrix", used, ports)
    return TrafficMatrices(matrix[None], "matrix", "a row for each source", ports)


def _rows_are_targets(corner: str, context: ReadContext) -> bool:
    """Whether the top left cell, such as dst\\src, says that the matrix is transposed.

    Warns if that cell could be read either way, as dst/src can.
    """
    order = corner_order(corner)
    flipped = order == ["target", "source"]
    if order == ["target"] or (flipped and "\\" not in corner):
        context.warnings.append(
            f"the corner {corner!r:.40} could be read either way, and the rows were taken for "
            f"{'targets' if flipped else 'sources'}; write src\\dst there if they are sources, "
            "or dst\\src if they are targets"
        )
    return flipped


def _is_numbering(cells: list[Cell]) -> bool:
    return is_consecutive([cell.text for cell in cells])


def _is_text_row(row: list[Cell]) -> bool:
    """Whether a row is mostly text, as a title, a header or a note is."""
    rest = [cell for cell in row[1:] if cell.text]
    return 2 * sum(cell.is_label for cell in rest) + row[0].is_label > len(rest)


def _is_index(edge: list[Cell], rows: Rows) -> bool:
    """Whether a row or column that keeps the table from being square holds port numbers.

    0, 1, 2… always does, as pandas writes it. 1, 2, 3… could be data, so it counts only if the
    table has decimals.
    """
    decimals = any(re.search("[.,]", cell.text) for row in rows for cell in row)
    return len(edge) > 1 and _is_numbering(edge) and (edge[0].text == "0" or decimals)


def _are_addresses(cells: list[Cell]) -> bool:
    return all(IP_ADDRESS.fullmatch(cell.text) for cell in cells)


def _without_labels(rows: Rows) -> tuple[Rows, Names, str]:
    """The numbers, the names of the ports, and the text in the corner."""
    width = len(rows[-1])
    header, rows, corner_text = _split_header(rows)
    for cell in (*header[1:][-1:], rows[-1][0]):
        if TOTAL_LABEL.fullmatch(cell.text):
            raise cell.error(f"{cell.text!r} marks sums, which are not a port; delete them")
    for row in rows:
        if len(row) != len(rows[0]):
            _refuse_text([*rows[0][1:], *row[1:]])
            raise ValueError(
                f"line {row[0].line} has {len(row)} cells but line {rows[0][0].line} has "
                f"{len(rows[0])}; every row needs the same number"
            )
    if len(rows) == width + 1 and _are_addresses(rows[0]) and not _are_addresses(rows[1]):
        header, rows = rows[0], rows[1:]
    first = [row[0] for row in rows]
    addressed = len(rows[0]) == len(rows) + 1 and _are_addresses(first)
    if addressed and _are_addresses([row[1] for row in rows]):
        raise rows[0][1].error("holds addresses; only the first column may be labels")
    blank_corner = len(header) == width and not header[0].text
    blank_corner |= len(header) == width - 1 > 1 and _is_numbering(first)
    if width > 1 and (blank_corner or addressed or all(cell.is_label for cell in first)):
        rows = [row[1:] for row in rows]
    if len(rows[0]) == len(rows) + 1 and _is_index([row[0] for row in rows], rows):
        rows = [row[1:] for row in rows]
    elif len(rows) == len(rows[0]) + 1 and _is_index(rows[0], rows):
        rows = rows[1:]
    elif len(rows) == len(rows[0]) > 2:
        _refuse_possible_labels(rows)
    if len(rows) != len(rows[0]):
        _refuse_not_square(rows, header, width)
    n, texts = len(rows), [cell.text for cell in header]
    row_names = [cell.text for cell in first[-n:]] if len(rows[0]) < width else []
    column_names = texts[-n:]
    is_title = len(texts) not in (n, n + 1) and sorted(column_names) != sorted(row_names)
    ports = names_from_labels(row_names, [] if is_title else column_names)
    if row_names and not corner_text:
        corner_text = " ".join(texts[:-n] if len(texts) > n else texts[: len(texts) == 1])
    return rows, ports if all(ports) else (), corner_text


def _split_header(rows: Rows) -> tuple[list[Cell], Rows, str]:
    """The last line of labels above the data (or none), the rows below, and the corner's text."""
    width = len(rows[-1])
    header: list[Cell] = []
    while len(rows) > 1 and (
        _is_text_row(rows[0]) or (rows[0][0].is_label and len(rows[0]) < width)
    ):
        header, rows = rows[0], rows[1:]
    corner, corner_text = rows[0][0], ""
    if len(rows) > 1 and _is_numbering(rows[0]) and len(rows[0]) == width - 1:
        header, rows = rows[0], rows[1:]  # aligned text, where the corner is only space
    elif len(rows) > 1 and (corner.is_label or not corner.text):
        column_labels, row_labels = rows[0][1:], [row[0] for row in rows[1:]]
        same = [cell.text for cell in column_labels] == [cell.text for cell in row_labels]
        if same or (
            _is_numbering(column_labels)
            and (_is_numbering(row_labels) or (not corner.text and row_labels[0].is_label))
        ):
            header, rows = [corner._replace(text=""), *column_labels], rows[1:]
            corner_text = corner.text
    return header, rows, corner_text


def _refuse_not_square(rows: Rows, header: list[Cell], width: int) -> NoReturn:
    """Raises with the likeliest cause: a word among the numbers, an empty column, or the shape."""
    _refuse_text([cell for row in rows for cell in row])
    if len(header) == width == len(rows) + 1 and not all(cell.is_label for cell in header):
        _refuse_text(header)  # a first row that was taken for a header
    for column in zip(*rows, strict=True):
        if not any(cell.text for cell in column):
            raise column[0].error("the whole column is empty; delete it, or fill it with 0")
    raise ValueError(
        f"lines {rows[0][0].line} to {rows[-1][0].line} hold {len(rows)} rows of "
        f"{len(rows[0])} numbers; the matrix must be square, with a row for each input"
    )


def _refuse_text(cells: list[Cell]) -> None:
    for cell in cells:
        if cell.is_label:
            raise cell.error(
                f"{cell.text!r:.40} is not a number; only the first column may be labels"
            )


def _refuse_possible_labels(rows: Rows) -> None:
    """Raises if a table of decimals has 0, 1, 2… along an edge, which may be data or labels."""
    row_labels = [row[0] for row in rows]
    if all(re.search("[.,]", cell.text) for row in rows[1:] for cell in row[1:]):
        for edge in (rows[0], row_labels):
            if _is_numbering(edge) or (
                _is_numbering(rows[0][1:]) and _is_numbering(row_labels[1:])
            ):
                raise edge[0].error(
                    "the whole numbers along this edge could be labels or data; "
                    "delete them, or write them with a decimal point if they are data"
                )
