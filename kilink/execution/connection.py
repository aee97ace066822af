"""Connects to a dask.distributed scheduler, or says promptly why not."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager

import dask
from distributed import Client, Security, rpc

from kilink.errors import KilinkError

CONNECT_SECONDS = 5.0


@contextmanager
def _quiet(name: str) -> Iterator[None]:
    """Dask logs a traceback for each failure that is also raised, and explained, by kilink."""
    logger = logging.getLogger(name)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


async def _who_answers(address: str) -> str:
    """A Client would wait for ever on a port that accepts the connection and then says nothing."""
    async with rpc(address, connection_args=Security().get_connection_args("client")) as server:
        return (await asyncio.wait_for(server.identity(), CONNECT_SECONDS))["type"]


def _client_of(address: str) -> Client:
    try:
        kind = asyncio.run(_who_answers(address))
        if kind == "Scheduler":
            return Client(address, timeout=CONNECT_SECONDS, set_as_default=False, direct_to_workers=False)
        cause = f"a Dask {kind.lower()} answers there"
    except (OSError, TimeoutError):
        cause = "none answers there. Check the address, and that `dask scheduler` is running"
    except Exception as error:  # a malformed address, or the reply of some other kind of server
        cause = f"{error}. Give the address that `dask scheduler` prints"
    raise KilinkError(f"cannot reach a Dask scheduler at {address}: {cause}")


@contextmanager
def connect(address: str) -> Iterator[Client]:
    settings = {
        "distributed.admin.large-graph-warning-threshold": "1 TB",  # a unit's data travels with it by design
        "distributed.comm.timeouts.connect": f"{CONNECT_SECONDS}s",
    }
    with (
        dask.config.set(settings),
        _quiet("distributed"),
        _quiet("distributed.client"),
        closing(_client_of(address)) as client,
    ):
        yield client
