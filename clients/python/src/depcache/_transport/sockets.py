"""Looks up names and opens blocking sockets, within a deadline."""

import contextlib
import socket
import threading
import time
import traceback
from collections.abc import Callable
from typing import Any

from .._addresses import Address
from .._background import spawn
from .._errors import CacheError, connection_lost, timed_out
from .credentials import Credentials

# An address family, and an address in it.
Target = tuple[int, Any]

# Below the size at which malloc maps fresh pages for every read.
READ_BYTES = 1 << 16

_NETWORK_CODE = {"depcache", "eventlet", "gevent", "socket", "ssl"}


def reraise_if_foreign(error: OSError) -> None:
    """A signal handler's TimeoutError is for the caller, and is not the socket's."""
    *_, (frame, _) = traceback.walk_tb(error.__traceback__)
    package = frame.f_globals.get("__name__", "").partition(".")[0]
    if error.errno is None and package not in _NETWORK_CODE:
        raise error


def failure(error: OSError) -> CacheError:
    reraise_if_foreign(error)
    # With an errno, it is the kernel that has given the connection up.
    if error.errno is None and "timed out" in str(error):
        return timed_out()
    return connection_lost(str(error))


def time_left(deadline: float) -> float:
    left = deadline - time.monotonic()
    if left <= 0:
        raise TimeoutError("timed out")
    return left


def connect(
    address: Address, credentials: Credentials, deadline: float
) -> socket.socket:
    """Raises OSError."""
    sock = _connect_any(address, deadline)
    context = credentials.tls_context()
    if context is None:
        return sock
    with sock:  # The wrapper takes the descriptor over.
        sock.settimeout(time_left(deadline))
        return context.wrap_socket(
            sock, server_hostname=credentials.server_name(address)
        )


def _connect_any(address: Address, deadline: float) -> socket.socket:
    targets = _resolve(address, deadline)
    while True:
        family, target = targets.pop(0)
        try:
            with contextlib.ExitStack() as on_failure:
                sock = on_failure.enter_context(socket.socket(family))
                sock.settimeout(time_left(deadline) / (len(targets) + 1))
                sock.connect(target)
                if not address.path:
                    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                on_failure.pop_all()
                return sock
        except OSError as error:
            reraise_if_foreign(error)
            if not targets:
                raise


def _resolve(address: Address, deadline: float) -> list[Target]:
    if address.path:
        return [(socket.AF_UNIX, address.path)]
    outcome: list[list[Target] | OSError] = []
    done = threading.Lock()
    done.acquire()

    def finish(found: list[Target] | OSError) -> None:
        outcome.append(found)
        done.release()

    start_look_up(address, finish)
    if not done.acquire(timeout=time_left(deadline)):
        raise TimeoutError(f"looking up {address.host} timed out")
    if isinstance(outcome[0], OSError):
        raise outcome[0]
    return outcome[0]


def start_look_up(
    address: Address, finish: Callable[[list[Target] | OSError], None]
) -> None:
    """The resolver takes no timeout, so another thread waits for it if need be."""

    def targets(flags: int) -> list[Target]:
        return [
            (found[0], found[4])
            for host, port in address.endpoints
            for found in socket.getaddrinfo(host, port, 0, socket.SOCK_STREAM, 0, flags)
        ]

    def look_up() -> None:
        try:
            finish(targets(0))
        except OSError as error:
            finish(error)

    try:
        finish(targets(socket.AI_NUMERICHOST))
    except socket.gaierror:
        if not spawn(look_up):
            look_up()
