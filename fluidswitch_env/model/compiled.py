"""The decorator that compiles a kernel and caches it on disk.

Numba's compiler is left as it is. Two of its options are undocumented, and its disk cache is
wrapped to survive damaged files. Where a version of Numba lacks one of these, kernels do without
it and a warning says so.
"""

import inspect
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., object])
_OUR_PACKAGES = ("fluidswitch_env.", "policies.")


def _fingerprint(function: Callable[..., object]) -> str:
    """A checksum of all that compiling a function depends on.

    That is its module's source, and the kernels and constants which that module imports. An
    imported kernel's name ends in its own checksum, so a change reaches every indirect caller.
    """
    source = Path(inspect.getfile(function)).read_bytes()
    imported = "\n".join(_compiled_in(function.__globals__))
    return f"{zlib.crc32(source + imported.encode()):08x}"


def _compiled_in(namespace: dict[str, Any]) -> Iterator[str]:
    """Describe each value of a module that Numba could build into a kernel's code."""
    for name, value in namespace.items():
        if name.startswith("__"):
            continue
        if is_jitted(value):
            yield f"{name}={value.py_func.__qualname__}"
        elif isinstance(value, ModuleType) and value.__name__.startswith(_OUR_PACKAGES):
            yield from _compiled_in(vars(value))
        elif isinstance(value, type) and issubclass(value, tuple):
            yield f"{name}={getattr(value, '_fields', ())}"
        elif _is_constant(value):
            yield f"{name}={value.tolist() if isinstance(value, np.ndarray) else value!r}"


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | np.generic | np.ndarray)


class _DispensableCache:
    """Wraps Numba's cache, so that a damaged file or a full disk costs only the time to compile.

    It looks up at once every part that it needs, so that a missing one shows before any is used.
    """

    def __init__(self, inner: Any, fingerprint: str) -> None:
        self._inner, self._load, self._save = inner, inner.load_overload, inner.save_overload
        self._folder, self._stem = Path(inner.cache_path), inner._impl.filename_base
        if fingerprint not in self._stem:
            raise ValueError("its files are not named after the function, so they could be stale")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._inner, name)

    def load_overload(self, *arguments: object, **options: object) -> object:
        try:
            return self._load(*arguments, **options)
        except Exception:  # unpickling a damaged file can raise anything
            self._discard()
            return None

    def save_overload(self, *arguments: object, **options: object) -> None:
        try:
            self._save(*arguments, **options)
        except Exception:  # no room, or a damaged index that could not be deleted
            self._discard()

    def _discard(self) -> None:
        # The index goes with all its code files, or a new entry could name another's old code.
        with suppress(OSError):
            for path in list(self._folder.glob(f"{self._stem}.*nb[ic]")):
                path.unlink(missing_ok=True)


def kernel(function: Function) -> Function:
    """Compile on first use, without the GIL, a function that makes no arrays.

    Such a function needs no reference counts, which at n = 3 cost more than the arithmetic. It is
    inlined into the kernels that call it, since passing it arrays would cost as much again.
    """
    return _compile(function, allocates=False)


def allocating_kernel(function: Function) -> Function:
    return _compile(function, allocates=True)


def _compile(function: Function, allocates: bool) -> Function:
    # Numba checks only a function's own file, so after an upgrade a cached caller would keep its
    # old callees and constants. The cache is named after the function, so the name gets a
    # checksum of those too.
    fingerprint = _fingerprint(function)
    function.__qualname__ += f"_{fingerprint}"
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "forceinline": not allocates}
    options |= _known_options(no_cfunc_wrapper=True, _nrt=allocates)
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
        if compiled is not function:  # as it is under NUMBA_DISABLE_JIT
            compiled._cache = _DispensableCache(compiled._cache, fingerprint)
        return cast(Function, compiled)
    except RuntimeError:
        pass  # neither the package nor the user's cache folder is writable
    except (AttributeError, TypeError, ValueError) as error:
        _warn(f"has changed its cache ({error}), so every process compiles the kernels anew")
    return cast(Function, numba.njit(**options)(function))


def _known_options(**options: bool) -> dict[str, bool]:
    """These private options, or none if Numba lacks one: it would fail at a kernel's first call."""
    with suppress(ImportError):
        from numba.core.cpu import CPUTargetOptions

        if all(hasattr(CPUTargetOptions, name) for name in options):
            return options
    _warn(f"has changed its options ({', '.join(options)}), so kernels run more slowly")
    return {}


@cache  # once, and not for each kernel
def _warn(change: str) -> None:
    warnings.warn(
        f"Numba {numba.__version__} {change}. Results are not affected. For full speed, upgrade "
        "fluidswitch or install an older Numba",
        RuntimeWarning,
        stacklevel=2,
    )
