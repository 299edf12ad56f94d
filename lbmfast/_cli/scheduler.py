"""Connecting to the Dask cluster that --scheduler names."""

from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from .._runtime.extras import needing
from . import console

CONNECT_SECONDS = 10.0


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of that scheduler, or None for this machine's own threads."""
    if address is None:
        yield None
        return
    with needing("distributed", "--scheduler"):
        from distributed import Client, KilledWorker
        from distributed.comm import CommClosedError
    try:
        with console.working(f"Connecting to {address}"):
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        if not client.nthreads():
            console.say(f"The scheduler at {address} has no workers yet; waiting for one.")
        try:
            yield client
        except (CancelledError, CommClosedError, KilledWorker) as error:
            cause = str(error) or type(error).__name__
            raise RuntimeError(
                f"the cluster at {address} stopped, or lost the work: {cause}"
            ) from error
