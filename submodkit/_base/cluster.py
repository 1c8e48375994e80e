"""Reach a Dask cluster."""

import contextlib
from collections.abc import Iterator
from typing import Any

from submodkit._base.errors import InputError, import_extra


@contextlib.contextmanager
def connected(client: Any) -> Iterator[Any]:
    """Yield the given client, one for an address, or for `None` one on local processes."""
    distributed = import_extra("distributed", "dask")
    with contextlib.ExitStack() as stack:
        if client is None:
            local = distributed.LocalCluster(
                host="127.0.0.1", dashboard_address=None, scheduler_port=0
            )
            client = stack.enter_context(
                distributed.Client(stack.enter_context(local), set_as_default=False)
            )
        elif isinstance(client, str):
            try:
                client = stack.enter_context(
                    distributed.Client(client, timeout=10, set_as_default=False)
                )
            except (OSError, ValueError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {client}: {error}") from None
        elif not isinstance(client, distributed.Client):
            raise InputError(
                f"client must be a dask Client or a scheduler's address, got {client!r}"
            )
        yield client
