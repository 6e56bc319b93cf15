"""Arrays in the formats of NumPy, MATLAB and Matrix Market, each read by its own library.

Sizes are taken from the headers and checked before any number is read. Nothing is unpickled.
"""

import contextlib
import io
import re
import zipfile
from collections.abc import Iterator
from math import isqrt, prod
from typing import Any, NamedTuple

import numpy as np

from ...model.checks import real_array
from ...model.files import FilePath
from ..context import (
    MAX_NUMBERS,
    MAX_TRAFFIC_BYTES,
    ReadContext,
    check_array_size,
    selected_columns,
)
from ..matrices import TrafficMatrices
from ..ports import Names, abbreviated, port_name

_NAME_KEYS = ("ports", "nodes", "names", "labels")
_MATLAB_NUMBERS = re.compile(r"double|single|logical|sparse|u?int\d+")


class LoadedArray(NamedTuple):
    """An array as its file holds it, with its format in words and any names of ports."""

    array: Any
    form: str
    ports: Names = ()


@contextlib.contextmanager
def _reporting_damage(what: str) -> Iterator[None]:
    """Turns whatever a library raises into a `ValueError` that says the file is damaged."""
    try:
        yield
    except Exception as error:  # the libraries raise a dozen kinds on a damaged file
        raise ValueError(f"not a whole {what} of numbers ({error}); save it again") from None


def _require_size(shape: tuple[int, ...]) -> None:
    if prod(shape) > MAX_NUMBERS:
        raise ValueError(
            f"an array of shape {shape} has more than the limit of {MAX_NUMBERS:,} numbers; "
            "keep a shorter period"
        )


def _choose_array(shapes: dict[str, tuple[int, ...]]) -> str:
    """The name of the array to read: the only one, or the only one of two or more dimensions."""
    tables = [name for name, shape in shapes.items() if sum(side > 1 for side in shape) > 1]
    tables = tables or list(shapes)
    if len(tables) != 1:
        raise ValueError(
            f"holds {len(tables)} arrays of numbers that could be meant ({abbreviated(tables)}); "
            "save the one to read in a file of its own"
        )
    _require_size(shapes[tables[0]])
    return tables[0]


def load_npy(path: FilePath) -> LoadedArray:
    with _reporting_damage(".npy array"):
        # Mapped, so that a damaged header cannot ask for memory.
        return LoadedArray(np.load(path, mmap_mode="r", allow_pickle=False), "NumPy array")


def load_npz(path: FilePath) -> LoadedArray:
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_TRAFFIC_BYTES:
            raise ValueError(
                f"unpacks to more than the limit of {MAX_TRAFFIC_BYTES >> 20} MiB; keep a shorter "
                "period"
            )
        with _reporting_damage(".npz archive"):
            headers = {
                part.filename[:-4]: _npy_header(archive, part) for part in archive.infolist()
            }
    if {"format", "shape", "data"} <= headers.keys():
        return _load_sparse(path)
    shapes = {name: shape for name, (shape, kind) in headers.items() if kind in "fiubc"}
    if not shapes:
        raise ValueError("holds no array of numbers, and objects are never unpickled; save floats")
    name = _choose_array(shapes)
    keys = [key for key in _NAME_KEYS if key in headers and key != name]
    if keys and headers[keys[0]][1] == "O":
        raise ValueError(f"{keys[0]!r} holds objects, which are never unpickled; use astype(str)")
    with _reporting_damage(".npz archive"), np.load(path, allow_pickle=False) as arrays:
        names = arrays[keys[0]].astype(str).ravel().tolist() if keys else []
        return LoadedArray(arrays[name], f"NumPy array {name!r}", tuple(map(port_name, names)))


def _npy_header(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> tuple[tuple[int, ...], str]:
    """The shape and the dtype's kind of one array in an archive, without reading its data."""
    npy = np.lib.format
    with archive.open(part) as file:
        first = npy.read_magic(file) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(file)
    if not dtype.hasobject and prod(shape) * dtype.itemsize > part.file_size:
        raise ValueError(f"{part.filename} is shorter than its shape {shape}")
    return shape, dtype.kind


def _load_sparse(path: FilePath) -> LoadedArray:
    from scipy import sparse

    with _reporting_damage("sparse .npz matrix"), np.load(path, allow_pickle=False) as arrays:
        shape = tuple(map(int, arrays["shape"]))
    _require_size(shape)
    with _reporting_damage("sparse .npz matrix"):
        return LoadedArray(_dense(sparse.load_npz(path)), "SciPy sparse matrix")


def _dense(array: Any) -> Any:
    if hasattr(array, "check_format"):
        array.check_format()  # toarray trusts the indices
    return array.toarray() if hasattr(array, "toarray") else array


def load_mat(path: FilePath, context: ReadContext) -> LoadedArray:
    from scipy.io import loadmat, whosmat

    with open(path, "rb") as file:
        with _reporting_damage(".mat file"):
            variables = whosmat(file)
        shapes = {name: shape for name, shape, kind in variables if _MATLAB_NUMBERS.fullmatch(kind)}
        if not shapes:
            raise ValueError("holds no plain array of numbers; save one outside any struct or cell")
        name = _choose_array(shapes)
        with _reporting_damage(".mat file"):
            array = _dense(loadmat(file, variable_names=[name])[name])
    form = f"MATLAB array {name!r}"
    if array.ndim == 3 and array.shape[0] == array.shape[1]:
        if array.shape[1] == array.shape[2]:
            context.warnings.append(
                f"in shape {array.shape} any axis could be time, and the last was taken, as is "
                "usual in MATLAB; to be sure, save it as .npy with time first"
            )
        return LoadedArray(np.moveaxis(array, 2, 0), f"{form}, time last")
    return LoadedArray(array, form)


def load_matrix_market(text: str) -> LoadedArray:
    from scipy.io import mminfo, mmread

    lines = [line.strip() for line in text.strip().splitlines()]
    data = "\n".join([*filter(None, lines), ""]).encode()
    with _reporting_damage("Matrix Market file"):
        rows, columns, entries, layout, field, _ = mminfo(io.BytesIO(data))
    _require_size((rows, columns))
    _require_size((entries,))
    # SciPy stops at the first odd character of a line, and so would read 0,5 as 0.
    value = {"pattern": "", "integer": r"[+-]?\d+"}.get(
        field, r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?"
    )
    place = r"\d+\s+\d+" + (r"\s+" if value else "") if layout == "coordinate" else ""
    for line in [line for line in lines if line and not line.startswith("%")][1:]:
        if not re.fullmatch(place + value, line, re.IGNORECASE):
            raise ValueError(
                f"{line!r:.40} is no plain entry of a {field} {layout} matrix; mend it"
            )
    with _reporting_damage("Matrix Market file"):
        return LoadedArray(_dense(mmread(io.BytesIO(data))), "Matrix Market")


def as_snapshots(loaded: LoadedArray, context: ReadContext) -> TrafficMatrices:
    """Reshapes an array to (T, n, n), following the user's `form` and `columns`."""
    array, form, used = loaded.array, context.form, ""
    if context.columns is not None and (array.ndim != 2 or form == "flows"):
        raise ValueError(f"columns: does not apply to an array of shape {array.shape}")
    if form == "flows" or (form == "matrix" and array.ndim == 3):
        raise ValueError(f"an array of shape {array.shape} cannot have form={form!r}")
    if array.ndim == 2:
        if isinstance(context.columns, slice):
            selected = selected_columns(context.columns, array.shape[1])
            used = f"{len(selected)} of {array.shape[1]} columns"
            array = array[:, context.columns]
        rows, width = array.shape
        n = isqrt(width)
        if form == "series" and n > 1 and n * n == width:
            array = array.reshape(rows, n, n)
        elif rows == width or (form == "stacked" and width and rows % width == 0):
            array = array.reshape(-1, width, width) if width else array
    if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
        raise ValueError(
            f"found shape {array.shape}; expected (n, n), (T, n, n), (T, n²) with form='series' "
            "or (T·n, n) with form='stacked' (--form)"
        )
    check_array_size(len(array), array.shape[1])
    if len(loaded.ports) not in (0, array.shape[1]):
        raise ValueError(f"names {len(loaded.ports)} ports for {array.shape[1]}; give one each")
    rates = np.array(real_array("the traffic", array), dtype=np.float64, order="C")
    return TrafficMatrices(rates, loaded.form, used, loaded.ports)
