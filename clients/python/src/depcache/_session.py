"""A client's settings and state. Every call begins here."""

import os
import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from google.protobuf.message import Message

from ._addresses import Address
from ._background import log
from ._backlog import Backlog
from ._caller import Caller
from ._courier import Courier
from ._errors import OUTAGES, CacheError, ClosedError
from ._leases import LeaseKeeper
from ._options import Seconds, positive_seconds
from ._router import Router
from ._runtime import Transport
from ._transport.credentials import Credentials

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


class Process:
    """All that a fork must not share: connections, and the work of threads."""

    def __init__(self, settings: Settings, backlog: Backlog) -> None:
        self.router = Router(
            settings.addresses, settings.credentials, settings.timeout, settings.route
        )
        self.transport = settings.new_transport()
        self.caller = Caller(self.router, self.transport)
        self.courier = Courier(self.router, backlog)
        self.leases = LeaseKeeper(self.router, settings.lease)


class Session:
    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        # A child keeps its copy: it must not read what its parent failed to invalidate.
        self._backlog = Backlog()
        self._process = Process(settings, self._backlog)

    def process(self) -> Process:
        process = self._process
        # Some servers fork without running Python's hooks.
        if process.router.pid != os.getpid() and not process.router.closed:
            process.transport.disown()
            process = self._process = Process(self.settings, self._backlog)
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
        began, deadline = time.monotonic(), self.deadline(timeout)
        process = self.process()
        try:
            return await process.caller.call(request, deadline)
        except ClosedError:
            raise
        except BaseException as error:
            if keep and (not isinstance(error, CacheError) or error.code in OUTAGES):
                process.courier.keep(request, error, time.monotonic() - began)
            raise

    def __del__(self) -> None:
        # Background threads refer to the process's state, but not to the session.
        if not sys.is_finalizing():
            self.close()

    def close(self) -> None:
        router, transport = self._process.router, self._process.transport
        if router.closed:
            return
        router.closed = True
        if router.pid == os.getpid():
            transport.close()
        else:
            transport.disown()
        if lost := len(self._backlog.names):
            log.warning("%d invalidations are lost: the client was closed", lost)
