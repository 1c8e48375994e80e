"""Refuse an allocation that cannot succeed, before trying it."""

from submodkit._base.errors import InputError
from submodkit._base.system import memory_left, memory_limit

__all__ = ["can_spare", "memory_limit", "require_memory"]

_WORKING_ROOM = 1e9  # bytes for loading numba and for the search


def require_memory(size: float, what: str, remedy: str) -> None:
    """Raise a clear error before an allocation that would exhaust the memory.

    Args:
        size: The number of bytes that you are about to allocate.
        what: What the error message calls the data.
        remedy: What the error message tells the user to do.

    Raises:
        InputError: `size` exceeds the memory that is left, or 80% of all the memory that this
            process may use.

    Cost:
        It allocates nothing. Above 10 MB it asks the operating system how much memory is left.

    Examples:
        >>> from submodkit.extend import require_memory
        >>> try:
        ...     require_memory(8 * 10**15, "the distance matrix", "use fewer rows")
        ... except sk.InputError as error:
        ...     print(error)
        the distance matrix needs 8,000,000.0 GB of memory, ...; use fewer rows
    """
    if size <= 1e7:
        return
    limit = memory_limit()
    left = min(memory_left(), limit)
    if size > min(left, max(0.8 * limit, 1e8)):
        raise InputError(
            f"{what} needs {round(size / 1e9, 2):,} GB of memory, and this process has "
            f"{left / 1e9:,.2f} GB left of the {limit / 1e9:,.1f} GB that it can have; {remedy}"
        )


def can_spare(size: float) -> bool:
    """Whether `size` bytes, which would only save time, leave enough memory for a run."""
    return size <= 1e6 or memory_left() - size > min(_WORKING_ROOM, memory_limit() / 2)
