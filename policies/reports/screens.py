"""A table on a screen: fitted to a terminal, or as HTML for a notebook."""

import html
import shutil
import sys

from rich.cells import cell_len

from .tables import Sheet, aligned, folded, text


def printed(sheet: Sheet) -> str:
    """Format a table as text: fitted to the width if standard output is a terminal, or whole."""
    if getattr(sys.stdout, "isatty", bool)():
        return fitted(sheet, shutil.get_terminal_size().columns)
    return text(sheet)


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
