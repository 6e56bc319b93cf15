"""A table on a screen: fitted to a terminal, or as HTML for a notebook."""

import html
import shutil
import sys
from collections.abc import Callable
from itertools import zip_longest

from rich.cells import cell_len

from .tables import Sheet, aligned, folded, text


def fitted(sheet: Sheet, width: int) -> str:
    """Fit a table to a width: drop columns until names have a third of it, and wrap long ones."""
    columns = {column[0]: column for column in zip(*sheet.rows, strict=True)}
    names = columns.pop(sheet.rows[0][0])

    def room() -> int:
        return width - sum(2 + max(map(cell_len, column)) for column in columns.values())

    needed, dropped = min(max(map(cell_len, names)), max(width // 3, len(names[0]))), []
    for heading in sheet.droppable:
        if heading in columns and room() < needed:
            del columns[heading]
            dropped.append(heading)
    rows = []
    for name, *cells in zip(names, *columns.values(), strict=True):
        first, *rest = folded(name, max(room(), needed))
        rows += [[first, *cells], *([line] + [""] * len(cells) for line in rest)]
    notes = list(sheet.notes)
    if dropped:
        notes.append(f"Left out to fit: {', '.join(dropped)}. Pipe the output to see all.")
    title = "\n".join(folded(sheet.title, width))
    lines = [line for note in notes for line in folded(note, width)]
    return "\n\n".join([title, aligned(rows), "\n".join(lines)])


def stacked(sheet: Sheet, width: int) -> str:
    """Fit a table to a width with all its columns: those that do not fit continue below."""
    names, *columns = zip(*sheet.rows, strict=True)
    name_width = min(max(map(cell_len, names)), max(width // 3, len(names[0])))
    space = max(width - name_width, 12)
    blocks: list[list[list[list[str]]]] = []  # by block, column, row and line
    room = 0
    for heading, *cells in columns:
        needed = min(max([12, *map(cell_len, cells)]), space - 2)  # a longer heading is wrapped
        column = [folded(cell, needed) for cell in (heading, *cells)]
        used = 2 + max(cell_len(line) for cell in column for line in cell)
        if used > room:
            blocks.append([[folded(name, name_width) for name in names]])
            room = space
        blocks[-1].append(column)
        room -= used
    parts = ["\n".join(folded(sheet.title, width))]
    for block in blocks:
        rows = [list(zip_longest(*row, fillvalue="")) for row in zip(*block, strict=True)]
        lines = [list(line) for row in rows for line in row]
        widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
        lines.insert(len(rows[0]), ["-" * each for each in widths])
        parts.append(aligned(lines, rule=False))
    notes = [line for note in sheet.notes for line in folded(note, width)]
    return "\n\n".join([*parts, "\n".join(notes)])


def printed(sheet: Sheet, fit: Callable[[Sheet, int], str] = fitted) -> str:
    """Format a table as text: fitted to the width if standard output is a terminal, or whole."""
    if getattr(sys.stdout, "isatty", bool)():
        return fit(sheet, shutil.get_terminal_size().columns)
    return text(sheet)


def as_html(sheet: Sheet) -> str:
    def row(cells: list[str], tag: str) -> str:
        sides = ["left"] + ["right"] * (len(cells) - 1)
        parts = (
            f'<{tag} style="text-align: {side}">{_escaped(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=True)
        )
        return f"<tr>{''.join(parts)}</tr>"

    header, *body = sheet.rows
    lines = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        f"<p><b>{_escaped(sheet.title)}</b></p>",
        f"<table><thead>{row(header, 'th')}</thead><tbody>",
        *(row(cells, "td") for cells in body),
        "</tbody></table>",
        f"<p>{'<br>'.join(map(_escaped, sheet.notes))}</p>",
        "</div>",
    ]
    return "\n".join(lines)


def _escaped(words: str) -> str:
    """Escape text for HTML. Each $ gets its own element, or a notebook would typeset a formula."""
    return html.escape(words).replace("$", "<span>$</span>")
