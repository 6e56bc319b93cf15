"""Telling binary formats by their first bytes, and naming those that are not read."""

import os
import re
import zipfile

from ...model.files import FilePath
from ..context import Reading, require_bytes
from .arrays import Stored, load_mat, load_npy, load_npz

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


def load_binary(path: FilePath, reading: Reading) -> Stored | None:
    """The array in a binary file, or None for text and workbooks."""
    if not os.path.isfile(path):
        return None  # a pipe can be read only once
    require_bytes(os.path.getsize(path))
    with open(path, "rb") as file:
        start = file.read(512)
    if start.startswith(b"\x93NUMPY"):
        return load_npy(path)
    if start.startswith(b"MATLAB 5.0 MAT"):
        return load_mat(path, reading)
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
