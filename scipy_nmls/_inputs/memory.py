"""Refusing a request that cannot fit in memory, before any of it is taken."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

# Below this many bytes the machine is not asked, which takes longer than a small run.
ALWAYS_FITS = 2**27
# A container's limit, in the two versions of Linux's control groups.
LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class TooLarge(MemoryError, ValueError):
    """Both a lack of memory and a fault in the arguments."""


def require_memory(doubles: float, request: str, advice: str) -> None:
    if 8 * doubles > ALWAYS_FITS and 8 * doubles > (limit := _memory_limit()):
        raise TooLarge(
            f"{request} would take {8e-9 * doubles:,.1f} GB of memory, and this process can have "
            f"{1e-9 * limit:,.1f} GB. {advice}"
        )


def too_many_variables(error: MemoryError, n: int) -> MemoryError:
    """For a solver whose memory the system has refused."""
    return TooLarge(
        f"A run with {n:,} variables does not fit in the {1e-9 * _memory_limit():,.1f} GB of "
        f"memory that this process can have. {error} `Monotone`, confirm=False and a lower "
        "`maxcor` each need fewer vectors."
    )


def _memory_limit() -> float:
    """The least that is known of the machine's memory, a container's and `ulimit -v`."""
    limits = [math.inf]
    if sys.platform == "win32":
        import ctypes

        status = (ctypes.c_uint64 * 8)(64)  # a MEMORYSTATUSEX, which begins with its own size
        ctypes.windll.kernel32.GlobalMemoryStatusEx(status)
        limits.append(status[1])
    else:
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
        with suppress(ValueError, OSError):
            limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for path in LIMIT_FILES:
            with suppress(ValueError, OSError):
                limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)
