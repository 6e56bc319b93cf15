"""Importing a user's file, here or on a worker that does not have it."""

import ast
import hashlib
import importlib
import os
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, reduce
from pathlib import Path
from types import ModuleType
from typing import Any

from . import stand_ins

_first_folders: dict[str, Path] = {}  # by the name of a plug-in's module


@dataclass(frozen=True)
class Bundle:
    """The files that a policy is made of, as they were when the run started."""

    folder: Path
    files: tuple[tuple[str, bytes], ...]  # by their paths within the folder

    @staticmethod
    def of(folder: Path, paths: list[Path]) -> "Bundle":
        files = ((path.relative_to(folder).as_posix(), path.read_bytes()) for path in paths)
        return Bundle(folder.resolve(), tuple(files))

    @property
    def checksum(self) -> str:
        parts = (hashlib.sha256(data).digest() for _, data in self.files)
        return hashlib.sha256(b"".join(parts)).hexdigest()

    @property
    def module_names(self) -> tuple[str, str]:
        """The first file's names as a module. Users' pickles have them, so they cannot change.

        It runs under the second if equal files in another folder, whose data may differ, have
        taken the first.
        """
        name = f"fluidswitch_plugin_{self.checksum[:16]}"
        return name, f"{name}_{hashlib.sha256(os.fsencode(self.folder.as_posix())).hexdigest()[:8]}"

    def locate(self) -> Path:
        """Find a folder with these very files: the original, or else a temporary copy."""
        paths = ((self.folder / name, data) for name, data in self.files)
        if all(path.is_file() and path.read_bytes() == data for path, data in paths):
            return self.folder
        return Path(_unpack(self).name)


@cache
def _unpack(bundle: Bundle) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="fluidswitch-")
    for name, data in bundle.files:
        path = Path(folder.name, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
    return folder


def bundle_source(path: Path) -> Bundle:
    """Bundle a Python file with the modules in its folder that it imports, even indirectly."""
    found = [path]
    for file in found:
        try:
            nodes = list(ast.walk(ast.parse(file.read_bytes(), str(file))))
        except (SyntaxError, ValueError):
            continue  # importing it will say what is wrong, if it is imported
        modules = [
            alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
        ]
        modules += [
            n.module for n in nodes if isinstance(n, ast.ImportFrom) and n.module and not n.level
        ]
        for name in sorted({module.partition(".")[0] for module in modules}):
            neighbour = path.parent / name
            if not _is_ours(neighbour):
                files = [neighbour.with_suffix(".py"), *python_files(neighbour)]
                found += [file for file in files if file.is_file() and file not in found]
    return Bundle.of(path.parent, found)


def python_files(folder: Path) -> list[Path]:
    """A package's source files, in order, without the copies that `copy_for_numba` has made."""
    return sorted(file for file in folder.rglob("*.py") if file.parent.parent.name != "__pycache__")


def _is_ours(folder: Path) -> bool:
    root = Path(__file__).resolve().parents[2]
    return folder.resolve() in (root / "policies", root / "fluidswitch_env")


class Namespace:
    """A context in which the bundles' modules can be imported, and hide any of the same names.

    So two plug-ins may each have a helpers.py, and neither sees one that was imported earlier.
    Processes that are started inside it can import them too.
    """

    def __init__(self, *bundles: Bundle) -> None:
        self._folders = list(dict.fromkeys(str(bundle.locate()) for bundle in bundles))
        self._path = self._folders + (stand_ins.search_path() if bundles else [])
        self._scripts = {name for bundle in bundles for name in bundle.module_names}
        files: dict[str, bytes] = {}
        for name, data in (file for bundle in bundles for file in bundle.files[1:]):
            if files.setdefault(name, data) != data:
                raise ValueError(f"the policy and its wrap import different files as {name}")
        self._names = {name.partition("/")[0].removesuffix(".py") for name in files}
        self._names |= self._scripts  # `pickle` must find this run of a file, and not another's
        self._own: dict[str, ModuleType] = {}
        self._depth = 0
        importlib.invalidate_caches()

    def __enter__(self) -> "Namespace":
        self._depth += 1
        if self._depth == 1 and self._folders:
            self._hidden = _pop_modules(self._names)
            self._before, self._writes = set(sys.modules), sys.dont_write_bytecode
            sys.modules.update(self._own)
            sys.path[:0] = self._path
            sys.dont_write_bytecode = True  # a cache can miss an edit made within its second
        return self

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if self._depth == 0 and self._folders:
            self._names |= set(filter(self._is_neighbour, sys.modules.keys() - self._before))
            self._own = _pop_modules(self._names)
            # A script's name hides nothing, so it stays, for what the script has pickled.
            scripts = {name: self._own[name] for name in self._scripts & self._own.keys()}
            sys.modules.update(scripts | self._hidden)
            sys.dont_write_bytecode = self._writes
            for folder in set(self._path).intersection(sys.path):
                sys.path.remove(folder)

    def _is_neighbour(self, name: str) -> bool:
        """Whether a module was imported from a bundle's folder.

        This finds those imported by a computed name, which `bundle_source` cannot see.
        """
        file = Path(getattr(sys.modules[name], "__file__", None) or "") if "." not in name else None
        places = (Path(folder, name) for folder in self._folders)
        return any(file in (place.with_suffix(".py"), place / "__init__.py") for place in places)


def _pop_modules(packages: set[str]) -> dict[str, ModuleType]:
    names = [name for name in sys.modules if name.partition(".")[0] in packages] if packages else []
    return {name: sys.modules.pop(name) for name in names}


def import_source(bundle: Bundle) -> ModuleType:
    """Run the bundle's first file under a name of its own, inside its `Namespace`."""
    main, source = bundle.files[0]
    names, file = bundle.module_names, bundle.locate() / main
    is_first = _first_folders.setdefault(names[0], bundle.folder) == bundle.folder
    name = names[0] if is_first else names[1]
    text = b"".join(data for _, data in bundle.files)
    may_cache = b"numba" in text and b"cache" in text
    compiled_as = stand_ins.copy_for_numba(name, file, source) if may_cache else file
    code = compile(source, str(compiled_as), "exec")
    stand_ins.offer_to_children(name, file, compiled_as, source)
    module = ModuleType(name)
    module.__file__ = str(file)
    earlier = sys.modules.get(name, module)  # a file runs again for its `wrap`
    sys.modules.update(dict.fromkeys(names, module))
    try:
        exec(code, vars(module))
    finally:
        sys.modules.update(dict.fromkeys(names, earlier))
    return module


def member(module: ModuleType, name: str) -> Any:
    """Look up a dotted name in a module, or refuse and list the policies that it has."""
    try:
        return reduce(getattr, name.split("."), module)
    except AttributeError:
        known = [key for key, value in vars(module).items() if key[0] != "_" and is_policy(value)]
        raise ValueError(
            f"defines no {name!r}; it has {', '.join(known) or 'nothing callable'}"
        ) from None


def is_policy(value: object) -> bool:
    return callable(value) or hasattr(value, "predict")
