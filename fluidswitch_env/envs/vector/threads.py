"""Sharing a kernel's work between threads.

Numba's own thread pools either abort in a forked process or abort when two threads use them, and
which one is picked depends on what else is installed. Kernels release the GIL, so Python's do.
"""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Threads:
    """A pool that starts when first needed, and anew after a fork or a copy."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def run(self, function: Callable[..., None], items: int, *arguments: object) -> None:
        """Call `function(first, last, *arguments)` on ranges that cover the items."""
        if self.count == 1:
            return function(0, items, *arguments)
        if self._pool is None or self._process != os.getpid():
            self._pool, self._process = ThreadPoolExecutor(self.count - 1), os.getpid()
        cuts = [items * k // self.count for k in range(self.count + 1)]
        others = [
            self._pool.submit(function, cuts[k], cuts[k + 1], *arguments)
            for k in range(1, self.count)
        ]
        try:
            function(0, cuts[1], *arguments)
        except BaseException:
            wait(others)
            raise
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool is not None and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None

    def __reduce__(self) -> tuple[object, ...]:
        return Threads, (self.count,)
