"""Sharing HiGHS with the user's own programs."""

from collections.abc import Iterator
from contextlib import contextmanager

import highspy


@contextmanager
def own_scheduler() -> Iterator[None]:
    """Reset HiGHS's thread pool around a solve, so that it and later ones choose their threads.

    The first solve in a thread starts a scheduler, and HiGHS then fails every later one there that
    asks for another number of threads.
    """
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)
