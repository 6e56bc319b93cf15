"""Pickles that load on another operating system, as a cluster's workers may have."""

import io
from pathlib import Path, PosixPath, WindowsPath
from typing import Any

import cloudpickle

_PACKAGE = Path(__file__).parents[1]


class PortablePickler(cloudpickle.Pickler):
    """Writes a path as text, for the reader to make its own kind: Linux has no `WindowsPath`.

    A path within this package, such as a shipped agent's, leads into the reader's own installation.
    """

    def reducer_override(self, value: Any) -> Any:
        if type(value) not in (PosixPath, WindowsPath):
            return super().reducer_override(value)
        if value.is_relative_to(_PACKAGE):
            return _in_package, (value.relative_to(_PACKAGE).as_posix(),)
        return Path, (value.as_posix(),)


def _in_package(relative: str) -> Path:
    return _PACKAGE / relative


def pickle_portably(value: object) -> bytes:
    stream = io.BytesIO()
    PortablePickler(stream).dump(value)
    return stream.getvalue()
