"""Refuse an allocation that cannot succeed, before trying it."""

from submodkit._base.errors import InputError
from submodkit._base.system import memory_limit

__all__ = ["memory_limit", "require_memory"]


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
