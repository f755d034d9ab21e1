"""What this process may use of the machine."""

import errno
import math
import os
import re
from functools import cache
from pathlib import Path

# A container's CPU time and the period that it is granted for, under cgroups 2 and then 1.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))
# Just under the most that glibc will learn to keep.
_LARGEST_KEPT = 31 * 2**20
_NO_MEMORY = re.compile(
    "malloc|bad_alloc|allocation failed|out of memory|array is too big|start new thread"
    "|failed to map segment",
    re.IGNORECASE,
)


def core_count() -> int:
    """The cores this process may use, which affinity and a container's quota can limit."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _quota() or cores or 1)


def memory_size() -> float:
    """The machine's memory in bytes, or infinity where the system does not say."""
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return math.inf


@cache
def keep_freed_memory() -> None:
    """Have glibc reuse arrays of a few megabytes, and not map fresh pages for each.

    It keeps blocks up to the size of the largest that has been freed, and twice that in all. The
    page faults were a third of the time of a series. This block is never touched, so it is free.
    """
    bytes(_LARGEST_KEPT)


def is_out_of_memory(error: BaseException) -> bool:
    """Compiled libraries, new threads and imports each say so in their own way."""
    if isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM:
        return True
    is_foreign = type(error) in (RuntimeError, ValueError, ImportError, OSError)
    return is_foreign and bool(_NO_MEMORY.search(str(error)))


@cache
def _quota() -> int | None:
    """Dask reads the same files, but importing it would slow every start."""
    for names in _QUOTA_FILES:
        try:
            text = " ".join(Path("/sys/fs/cgroup", name).read_text() for name in names)
            granted, period = map(int, text.split())
        except (OSError, ValueError):
            continue
        if granted > 0:
            return math.ceil(granted / period)
    return None
