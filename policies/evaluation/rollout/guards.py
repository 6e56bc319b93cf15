"""Running users' code with seeded global generators, and with `os._exit` made an exception."""

import os
import random
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType

import numpy as np


def own_seed(seed: int, stream: int = 2) -> int:
    """A seed for a policy's generators, unrelated to the stream that draws the instance."""
    return int(np.random.SeedSequence([seed, stream]).generate_state(1)[0])


@contextmanager
def guarded(seed: int) -> Iterator[None]:
    """Run users' code with seeded generators. It cannot exit, and prints to standard error."""
    with _seeded(own_seed(seed)), _exits_raise(), redirect_stdout(sys.stderr):
        yield


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """Seed Python's, NumPy's and torch's global generators, and put them back afterwards."""
    torch, hook = sys.modules.get("torch"), _SeedTorchOnImport(seed)
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if torch:
        torch_state = torch.get_rng_state()
        torch.default_generator.manual_seed(seed)
    else:
        sys.meta_path.insert(0, hook)
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
        if torch:
            torch.set_rng_state(torch_state)
        else:
            sys.meta_path.remove(hook)


class _SeedTorchOnImport:
    """An import hook that seeds torch, if the policy is the first to import it."""

    def __init__(self, seed: int) -> None:
        self._seed = seed

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == "torch" else None
        if spec and spec.loader:
            run = spec.loader.exec_module

            def run_and_seed(module: ModuleType) -> None:
                run(module)
                module.default_generator.manual_seed(self._seed)

            spec.loader.exec_module = run_and_seed  # type: ignore[method-assign]
        return spec


_real_exit = os._exit
_guarding: list[int] = []  # process IDs, since a policy's own child processes may really exit


def _exit(status: int) -> None:
    if os.getpid() in _guarding:
        raise SystemExit(f"os._exit({status})")
    _real_exit(status)


@contextmanager
def _exits_raise() -> Iterator[None]:
    """Turn `os._exit` into an exception, which would otherwise end the whole run in silence."""
    before, os._exit = os._exit, _exit  # type: ignore[assignment]
    _guarding.append(os.getpid())
    try:
        yield
    finally:
        _guarding.pop()
        os._exit = before
