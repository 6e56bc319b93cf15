"""The first visible sheet of an .xlsx workbook, as CSV with the same lines and columns."""

import contextlib
import io
import warnings
import zipfile
from typing import Any
from xml.parsers import expat

import numpy as np

from .safe_xml import xml_parser

_MAX_UNPACKED = 64 * 2**20
_MAX_CELLS = 2**22
_MAX_ROWS = 2**20  # a whole sheet


def first_sheet(data: bytes) -> tuple[str, list[str]]:
    """The first visible sheet as CSV, and the names of all visible sheets."""
    try:
        _check_parts(data)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not read
            # One view has the stored results, and the other shows which empty cells are formulas.
            values, formulas = _sheets(data, data_only=True), _sheets(data, data_only=False)
            return _as_csv(values[0], formulas[0]), [sheet.title for sheet in values]
    except ValueError:
        raise
    except Exception as error:  # zipfile and openpyxl raise a dozen kinds on a damaged file
        raise ValueError(
            f"not a text file or a whole .xlsx workbook ({error}); save it as .xlsx or CSV"
        ) from None


def _check_parts(data: bytes) -> None:
    """Refuses a workbook that unpacks too large or has a DOCTYPE, before openpyxl opens it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = archive.infolist()
        if sum(part.file_size for part in parts) > _MAX_UNPACKED:
            raise ValueError(
                f"unpacks to more than the limit of {_MAX_UNPACKED >> 20} MiB; save it as CSV"
            )
        for part in parts:
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("compressed as no workbook is; save it as .xlsx or CSV")
            # Pictures are not XML. Reading by size stops a part that understates its own.
            with archive.open(part) as file, contextlib.suppress(expat.ExpatError):
                xml_parser().Parse(file.read(part.file_size), True)


def _sheets(data: bytes, data_only: bool) -> list[Any]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if not visible:
        raise ValueError("has no visible sheet of cells; unhide the one to read")
    return visible


def _as_csv(values: Any, formulas: Any) -> str:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    lines, cells = [], 0
    for number, (row, written) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        cells += len(row)
        if cells > _MAX_CELLS or number > _MAX_ROWS:
            raise ValueError(f"larger than the limit of {_MAX_CELLS:,} cells; save it as CSV")
        for column, (value, formula) in enumerate(zip(row, written, strict=True), 1):
            if value is None and formula is not None:
                raise ValueError(
                    f"line {number}, column {column}: a formula without a stored value; "
                    "open the workbook in a spreadsheet and save it again"
                )
        lines.append(",".join(map(_as_text, row)))
    return "\n".join(lines)


def _as_text(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, float):
        # The digits that were typed, in a form that is never taken for thousands.
        return np.format_float_scientific(value, trim="0")
    if isinstance(value, int):
        return str(value)
    return '"' + " ".join(str(value).replace('"', "'").split()) + '"'
