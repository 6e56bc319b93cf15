"""Files that stand in for a plug-in, for the tools that find code by its module's name.

A plug-in runs under a name of ours, which keeps apart two files of one name. No file has that name.
"""

import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

# As in the parent, the plug-in leaves no bytecode, and prints to standard error.
_MODULE = """\
__import__("sys").dont_write_bytecode = True
__import__("sys").stdout = __import__("sys").stderr
__file__ = {file!a}
exec(compile({source!a}, {compiled_as!a}, "exec"))
"""


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="fluidswitch-")


def search_path() -> list[str]:
    """What `sys.path` needs for `offer_to_children`. It is empty if nothing can be written."""
    try:
        return [_scratch().name]
    except OSError:
        return []


def offer_to_children(name: str, file: Path, compiled_as: Path, source: bytes) -> None:
    """Let a process that inherits `sys.path` import the plug-in, as a spawned pool's must."""
    module = _MODULE.format(file=str(file), compiled_as=str(compiled_as), source=source)
    with suppress(OSError):  # few plug-ins need it, and theirs fail with the module's name
        _write(Path(_scratch().name, f"{name}.py"), module.encode())


def copy_for_numba(name: str, file: Path, source: bytes) -> Path:
    """Copy a plug-in's file, to give it a Numba cache apart from that of the user's own import.

    Numba finds a cache by the function's file, and then imports the module that wrote it. So one
    file cannot share a cache between two names.
    """
    with suppress(OSError):
        return _write(file.parent / "__pycache__" / name / file.name, source)
    return _write(Path(_scratch().name, "copies", name, file.name), source)


def _write(path: Path, data: bytes) -> Path:
    """Write a file whole, as workers may do at once. One that is right keeps its time stamp."""
    if not (path.is_file() and path.read_bytes() == data):
        path.parent.mkdir(parents=True, exist_ok=True)
        partial = path.with_name(f"{path.name}.{os.getpid()}")
        partial.write_bytes(data)
        partial.replace(path)
    return path
