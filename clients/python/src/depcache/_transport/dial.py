"""Connects an asyncio protocol, as sockets.connect does a blocking socket."""

import asyncio
import contextlib
import time
from typing import Any

from .._addresses import Address
from .credentials import Credentials
from .sockets import Target, start_look_up


async def dial(
    protocol: asyncio.Protocol,
    address: Address,
    credentials: Credentials,
    deadline: float,
) -> asyncio.Transport:
    """Raises OSError. The deadline only divides the time among several hosts."""
    loop = asyncio.get_running_loop()
    options: dict[str, Any] = {}
    if context := credentials.tls_context():
        options = {"ssl": context, "server_hostname": credentials.server_name(address)}
    if address.path:
        attempt = loop.create_unix_connection(lambda: protocol, address.path, **options)
        return (await attempt)[0]
    *others, last = (target[:2] for _, target in await _resolve(loop, address))
    for i, target in enumerate(others):
        share = (deadline - time.monotonic()) / (len(others) + 1 - i)
        with contextlib.suppress(OSError, asyncio.TimeoutError):
            attempt = loop.create_connection(lambda: protocol, *target, **options)
            return (await asyncio.wait_for(attempt, share))[0]
    return (await loop.create_connection(lambda: protocol, *last, **options))[0]


async def _resolve(loop: asyncio.AbstractEventLoop, address: Address) -> list[Target]:
    """Not through the loop's executor, which may be busy or shut down."""
    outcome: asyncio.Queue[list[Target] | OSError] = asyncio.Queue()

    def finish(found: list[Target] | OSError) -> None:
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            loop.call_soon_threadsafe(outcome.put_nowait, found)

    start_look_up(address, finish)
    found = await outcome.get()
    if isinstance(found, OSError):
        raise found
    return found
