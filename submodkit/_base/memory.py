"""Refuse an allocation that cannot succeed, before trying it."""

import contextlib
import math
import os
from pathlib import Path

from submodkit._base.errors import InputError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the bytes this process may use, or infinity where the system does not say."""
    limits = [math.inf]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise `InputError` if `size` bytes would take over 80% of the memory within reach.

    Args:
        size: The bytes about to be allocated.
        what: Names them in the message.
        remedy: Says what would work.
    """
    if size > 1e8 and size > 0.8 * (limit := memory_limit()):
        raise InputError(
            f"{what} needs {size / 1e9:,.1f} GB of memory, "
            f"and this process can have {limit / 1e9:,.1f} GB in all; {remedy}"
        )
