"""A clock for timing decisions, which stands still while Numba compiles or loads a kernel."""

import time

from numba.core import event


class _CompileTime(event.Listener):
    """Adds up the time for which Numba holds its compiler's lock. It takes that recursively."""

    def __init__(self) -> None:
        self.seconds, self._depth, self._since = 0.0, 0, 0.0

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._since = time.perf_counter()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.perf_counter() - self._since


_COMPILING = _CompileTime()
event.register("numba:compiler_lock", _COMPILING)


def running_time() -> float:
    """Seconds since some fixed moment, without those spent compiling."""
    return time.perf_counter() - _COMPILING.seconds
