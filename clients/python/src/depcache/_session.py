"""A client's settings and state. Every call begins here."""

import os
import sys
import time
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from google.protobuf.message import Message

from ._addresses import Address
from ._background import log
from ._backlog import Backlog
from ._caller import Caller
from ._courier import Courier
from ._errors import OUTAGES, CacheError, ClosedError
from ._leases import LeaseKeeper
from ._near.caller import NearCaller
from ._near.copies import Copies, Copy
from ._options import Seconds, positive_seconds
from ._router import Router
from ._runtime import Transport
from ._tracking import is_tracked, recorder
from ._transport.credentials import Credentials

if TYPE_CHECKING:
    from ._watch import BaseWatch

M = TypeVar("M", bound=Message)


@dataclass(frozen=True)
class Settings:
    addresses: Sequence[Address]
    credentials: Credentials
    new_transport: Callable[[], Transport]
    timeout: float
    lease: float
    max_wait: float
    route: bool
    near_bytes: int


class Process:
    """All that a fork must not share: connections, and the work of threads."""

    def __init__(self, settings: Settings, backlog: Backlog) -> None:
        self.router = Router(
            settings.addresses, settings.credentials, settings.timeout, settings.route
        )
        self.transport = settings.new_transport()
        self.copies: Copies | None = None
        self.caller = Caller(self.router, self.transport)
        if settings.near_bytes:
            self.copies = Copies(settings.near_bytes, backlog)
            self.caller = NearCaller(self.router, self.transport, self.copies)
        self.courier = Courier(self.router, backlog)
        self.leases = LeaseKeeper(self.router, settings.lease)
        self.watches: weakref.WeakSet[BaseWatch] = weakref.WeakSet()

    def close(self) -> None:
        """In the child of a fork, this leaves the parent's connections working."""
        if isinstance(self.caller, NearCaller):
            self.caller.leave()
        if self.router.pid != os.getpid():
            return self.transport.disown()
        self.transport.close()
        for watch in list(self.watches):
            watch.interrupt()


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # A child keeps its copy: it must not read what its parent failed to invalidate.
        self._backlog = Backlog()
        self._process = Process(settings, self._backlog)
        # None without `near_bytes`. After a fork they miss, until `process` is called.
        self.copies = self._process.copies

    def find_copy(self, key: str) -> Copy | None:
        """A copy that may answer a read here and now."""
        if self.copies is None or not is_tracked(self):
            return None
        return self.copies.find(key)

    def read_copy(self, key: str) -> Copy | None:
        """The same, and a loader comes to depend on it."""
        copy = self.find_copy(key)
        if copy and (fill := recorder(self)):
            fill.record(key, copy.version)
        return copy

    def process(self) -> Process:
        process = self._process
        # Some servers fork without running Python's hooks.
        if process.router.pid != os.getpid() and not process.router.closed:
            process.close()
            process = self._process = Process(self.settings, self._backlog)
            self.copies = process.copies
        return process

    def deadline(self, timeout: Seconds | None) -> float:
        if timeout is None:
            return time.monotonic() + self.settings.timeout
        return time.monotonic() + positive_seconds("timeout", timeout)

    async def caller(self, deadline: float) -> Caller:
        """Sends the kept invalidations first."""
        process = self.process()
        if self._backlog.names:
            await process.courier.go_first(process.caller, deadline)
        return process.caller

    async def call(
        self, request: Message, response: type[M], timeout: Seconds | None
    ) -> M:
        """Runs the RPC that takes `request`."""
        deadline, caller = self.deadline(timeout), self.process().caller
        if self._backlog.names:
            caller = await self.caller(deadline)
        result: M = await caller.call(request, deadline)
        return result

    async def insist(self, request: Any, timeout: Seconds | None, *, keep: bool) -> Any:
        """Runs an RPC that no outage holds back. With `keep`, none loses it."""
        deadline, process = self.deadline(timeout), self.process()
        try:
            return await process.caller.call(request, deadline)
        except ClosedError:
            raise
        except BaseException as error:
            if keep and (not isinstance(error, CacheError) or error.code in OUTAGES):
                process.courier.keep(request, error)
            raise

    def __del__(self) -> None:
        # Background threads refer to the process's state, but not to the session.
        if not sys.is_finalizing():
            self.close()

    def close(self) -> None:
        process = self._process
        if process.router.closed:
            return
        process.router.closed = True
        process.close()
        if lost := len(self._backlog.names):
            log.warning("%d invalidations are lost: the client was closed", lost)
