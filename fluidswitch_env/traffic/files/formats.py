"""Reading one file: its first bytes tell its format, and so which parser gets it."""

import contextlib
import csv
import os
import re
import zipfile
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...model.checks import amounts, require_entries
from ...model.files import FilePath
from ..context import USE_READ_TRACE, ReadContext, check_file_size
from ..matrices import TrafficMatrices
from ..tabular.layout import USE_READ_TRAFFIC, read_table, read_table_as_matrix, warn_if_series_fits
from . import sndlib
from .arrays import LoadedArray, as_snapshots, load_mat, load_matrix_market, load_npy, load_npz
from .coflows import holds_coflows
from .text import TextFile

_PICKLE = (
    "a pickle, which is never opened because it can run code; if you trust it, load it yourself "
    "and write the array with numpy.save"
)
_PACKED = "an archive of files; unpack it, and give the folder"
_NOT_READ = {
    rb"\x80[\x02-\x05]": _PICKLE,
    rb"PAR1[\x00-\x1f]": "a Parquet file; convert it with pandas.read_parquet(...).to_csv(...)",
    rb"ARROW1\0": "an Arrow file; convert it with pandas.read_feather(...).to_csv(...)",
    rb"\x89HDF": "an HDF5 file; take the array out with h5py, and write it with numpy.save",
    rb"MATLAB 7\.3 MAT": "a MATLAB 7.3 file, which is HDF5; save it again with save(..., '-v7')",
    rb".{257}ustar[\0 ]": _PACKED,
}


def read_file_as_matrix(path: FilePath, context: ReadContext) -> TrafficMatrices:
    """Reads a file that must hold one matrix."""
    with opened(path, context) as file:
        if isinstance(file, LoadedArray):
            if file.array.ndim == 3:
                raise ValueError(f"holds a series of shape {file.array.shape}; {USE_READ_TRAFFIC}")
            warn_if_series_fits(amounts("the matrix", file.array), context, suspect=False)
            return as_snapshots(file, context)
        if sndlib.find_parser(file.start()):
            raise ValueError(f"holds a network's demands, not a matrix; {USE_READ_TRAFFIC}")
        return read_table_as_matrix(file, context)


def read_file(path: FilePath, context: ReadContext) -> TrafficMatrices:
    """Reads one file of traffic, in any format and form."""
    with opened(path, context) as file:
        if isinstance(file, LoadedArray):
            context.refuse_both_ways()
            traffic = as_snapshots(file, context)
            if context.form is None and file.array.ndim == 2:
                warn_if_series_fits(traffic.rates[0], context, suspect=traffic.n > 4)
        elif parse := sndlib.find_parser(file.start()):
            if context.columns is not None or context.form not in (None, "flows"):
                raise ValueError("holds a network's demands; leave out form= and columns=")
            traffic = replace(parse(file.text()).snapshots(context), form="SNDlib demands")
        elif holds_coflows(file.start()):
            raise ValueError(f"holds coflows, which have times; {USE_READ_TRACE}")
        else:
            traffic = read_table(file, context)
        rates = traffic.rates
        good = np.isfinite(rates) & (rates >= 0)
        require_entries("the traffic", rates, good, "every entry must be finite and at least 0")
        return traffic


@contextlib.contextmanager
def opened(path: FilePath, context: ReadContext) -> Iterator[TextFile | LoadedArray]:
    """Yields the file's array or its text. An error in a workbook also names its other sheets."""
    if loaded := _load_binary(path, context):
        yield loaded
        return
    file = TextFile(path)
    if file.start().lstrip().lower().startswith("%%matrixmarket"):
        yield load_matrix_market(file.text())
        return
    try:
        yield file
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{error}{_other_sheets(file.sheets)}") from None


def _other_sheets(sheets: list[str]) -> str:
    if len(sheets) < 2:
        return ""
    return (
        f". Only the first of its {len(sheets)} sheets is read, {sheets[0]!r}; "
        f"to read another, such as {sheets[1]!r}, move it to the front"
    )


def _load_binary(path: FilePath, context: ReadContext) -> LoadedArray | None:
    """The array in a binary file, or None for text and workbooks."""
    if not os.path.isfile(path):
        return None  # a pipe can be read only once
    check_file_size(os.path.getsize(path))
    with open(path, "rb") as file:
        start = file.read(512)
    if start.startswith(b"\x93NUMPY"):
        return load_npy(path)
    if start.startswith(b"MATLAB 5.0 MAT"):
        return load_mat(path, context)
    for magic, what in _NOT_READ.items():
        if re.match(magic, start, re.DOTALL):
            raise ValueError(what)
    if os.fspath(path).endswith((".pkl", ".pickle")) and start.startswith((b"(", b"c", b"]", b"}")):
        raise ValueError(_PICKLE)  # the oldest protocols have no mark
    names = _zipped_names(path) if start.startswith(b"PK\x03\x04") else []
    if not names or "[Content_Types].xml" in names:
        return None
    if all(name.endswith(".npy") for name in names):
        return load_npz(path)
    if "content.xml" in names:
        raise ValueError("an OpenDocument file; save it as .xlsx or CSV")
    raise ValueError(_PICKLE if any(name.endswith("data.pkl") for name in names) else _PACKED)


def _zipped_names(path: FilePath) -> list[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, OSError):
        if os.fspath(path).endswith(".npz"):
            raise ValueError("not a whole .npz archive; save it again") from None
        return []  # the reader of workbooks names the damage
