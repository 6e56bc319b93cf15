"""How much memory this process can still take."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path


def available_memory() -> float:
    """The bytes available, by the lowest limit that the system reports, or else infinity."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        free = re.findall(r"MemAvailable: *(\d+) kB", Path("/proc/meminfo").read_text())
        limits += [1024 * int(kibibytes) for kibibytes in free]
    for container in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):  # without a limit it holds "max"
            limits.append(int(Path("/sys/fs/cgroup", container).read_text()))
    return min(limits)
