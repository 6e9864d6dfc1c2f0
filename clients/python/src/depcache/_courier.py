"""Sends the backlog of invalidations: ahead of other calls, and by itself."""

import contextlib
import time
from typing import Any

from grpc import StatusCode

from ._background import Chore, log
from ._backlog import Backlog, Kept, Name, request_for
from ._caller import Caller
from ._errors import (
    OUTAGES,
    CacheError,
    ClosedError,
    ConnectionLostError,
    NotSentError,
    SlowError,
    timed_out,
)
from ._router import Router
from ._runtime import run_blocking
from ._transport.blocking import BlockingTransport
from .v1 import cache_pb2 as pb

_POLL_SECONDS = 0.005
_PAUSE_SECONDS = 0.1
_LONGEST_PAUSE_SECONDS = 1.0


class Courier:
    def __init__(self, router: Router, backlog: Backlog) -> None:
        self._router, self._backlog = router, backlog
        # While somebody is sending. A time, unlike a lock, cannot be left held.
        self._busy_until = 0.0
        # The router's count of outages when a working server last failed to
        # confirm the backlog, as when its disk fails. Reads then go on without it.
        self._refused_at: int | None = None
        self._chore = Chore(self._send_until_empty)
        if backlog.names:
            self._chore.wake()

    def keep(self, request: Any, error: BaseException | None = None) -> None:
        """Takes an invalidation that failed with `error`."""
        if self._router.closed:
            return
        self._backlog.keep(request)
        # It may have got no further than a proxy, so only `_send` finds a refusal.
        if self._is_outage(error):
            self._refused_at = None
        self._chore.wake()

    async def go_first(self, caller: Caller, deadline: float) -> None:
        """Raises CacheError if the call that waits here should not be sent."""
        while (
            self._backlog.names and not self._is_refused() and not self._router.closed
        ):
            now, node = time.monotonic(), self._router.any_node()
            if node.down:
                raise node.refusal()
            if now >= deadline:
                raise timed_out()
            if now >= self._busy_until:
                await self._send(caller, deadline)
            else:
                await caller.transport.sleep(_POLL_SECONDS)

    def _is_refused(self) -> bool:
        return self._refused_at == self._router.outages

    def _is_outage(self, error: BaseException | None) -> bool:
        return bool(self._router.any_node().down) or isinstance(
            error, NotSentError | ConnectionLostError
        )

    def _note_failure(self, error: CacheError, waited: float) -> None:
        if self._is_outage(error):
            self._refused_at = None
        elif error.code != StatusCode.DEADLINE_EXCEEDED or (
            # Neither a stuck connection nor a caller's short timeout is a refusal.
            isinstance(error, SlowError)
            and waited >= 3 * self._router.any_node().patience
        ):
            self._refused_at = self._router.outages

    async def _send(self, caller: Caller, deadline: float) -> None:
        try:
            self._busy_until = deadline
            await self._check_that_it_serves(caller, deadline)
            await self._send_groups(caller, deadline)
        finally:
            self._busy_until = 0.0

    async def _check_that_it_serves(self, caller: Caller, deadline: float) -> None:
        """Only a server that answers reads can be said to refuse the backlog."""
        try:
            await caller.call(pb.GetVersionsRequest(), deadline)
        except CacheError as error:
            if error.code in OUTAGES:
                self._refused_at = None
                raise

    async def _send_groups(self, caller: Caller, deadline: float) -> None:
        began = time.monotonic()
        try:
            for group in self._backlog.groups():
                await self._send_group(caller, group, deadline)
            self._refused_at = None
        except CacheError as error:
            self._note_failure(error, time.monotonic() - began)
            if not self._is_refused():
                raise

    async def _send_group(
        self, caller: Caller, group: dict[Name, Kept], deadline: float
    ) -> None:
        try:
            await caller.call(request_for(group), deadline, insist=False)
        except CacheError as error:
            if error.code in OUTAGES:
                raise
            if error.code == StatusCode.INVALID_ARGUMENT and len(group) > 1:
                # One bad name must not take the others with it.
                items = list(group.items())
                for half in (items[::2], items[1::2]):
                    await self._send_group(caller, dict(half), deadline)
                return
            log.warning("%d invalidations are lost: %s", len(group), error)
        self._backlog.forget(group)

    def _send_until_empty(self) -> None:
        with contextlib.closing(BlockingTransport()) as transport:
            caller, pause = Caller(self._router, transport), _PAUSE_SECONDS
            while self._backlog.names and self._router.is_active():
                now = time.monotonic()
                if now >= self._busy_until and not self._router.any_node().down:
                    with contextlib.suppress(CacheError, ClosedError):
                        run_blocking(self._send(caller, now + self._router.timeout))
                time.sleep(pause)
                longest = (
                    _LONGEST_PAUSE_SECONDS if self._is_refused() else _PAUSE_SECONDS
                )
                pause = min(2 * pause, longest)
