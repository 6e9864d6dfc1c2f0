"""Extends the leases of the loaders that are running."""

import contextlib
import time
import weakref

from grpc import StatusCode

from . import _splitting
from ._background import Chore, destroy_gevent_hub
from ._caller import Caller
from ._errors import CacheError, ClosedError
from ._options import duration
from ._router import Router
from ._runtime import run_blocking
from ._transport.blocking import BlockingTransport
from .v1 import cache_pb2 as pb

_SHORTEST_TICK_SECONDS = 0.02
_IDLE_SECONDS = 30.0
_UNEXTENDED_SECONDS = 10.0


class Lease:
    """Extended while it is referred to and `held`."""

    def __init__(self, key: str, fill_token: str) -> None:
        self.key, self.fill_token = key, fill_token
        self.held = True
        self.renewed_at = time.monotonic()


class LeaseKeeper:
    """Has a real thread and its own connections, since a loader may block all else."""

    def __init__(self, router: Router, seconds: float) -> None:
        self._router, self._seconds = router, seconds
        self._ask_for(seconds)
        self._leases: set[weakref.ref[Lease]] = set()
        self._chore = Chore(self._extend_until_idle, native=True)

    def request_for(self, key: str) -> pb.GetRequest:
        """A Get that asks for a lease."""
        # Parsing is the quickest way to set a field that is itself a message.
        request = pb.GetRequest.FromString(self._get)
        request.key = key
        return request

    def hold(self, key: str, fill_token: str) -> Lease:
        lease = Lease(key, fill_token)
        self._leases.add(weakref.ref(lease, self._leases.discard))
        self._chore.wake()
        return lease

    def _ask_for(self, seconds: float) -> None:
        self._get = pb.GetRequest(lease=duration("lease", seconds)).SerializeToString()

    def _extend_until_idle(self) -> None:
        with contextlib.closing(BlockingTransport()) as transport:
            caller = Caller(self._router, transport)
            needed_at = time.monotonic()
            while (
                self._router.is_active()
                and time.monotonic() - needed_at < _IDLE_SECONDS
            ):
                time.sleep(min(max(self._seconds / 6, _SHORTEST_TICK_SECONDS), 1))
                if self._leases:
                    needed_at = time.monotonic()
                    with contextlib.suppress(CacheError, ClosedError):
                        self._extend_due(caller)
        destroy_gevent_hub()

    def _extend_due(self, caller: Caller) -> None:
        now = time.monotonic()
        due = [
            lease
            for reference in self._leases.copy()
            if (lease := reference())
            and lease.held
            and now - lease.renewed_at >= self._seconds / 4
        ]
        length = duration("lease", self._seconds)
        operations = [
            pb.Operation(
                extend_lease=pb.ExtendLeaseRequest(
                    key=lease.key, fill_token=lease.fill_token, lease=length
                )
            )
            for lease in due
        ]
        # Soon enough to try again before the leases end.
        deadline = now + min(self._router.timeout, self._seconds / 2)
        results = run_blocking(_splitting.run_unordered(caller, operations, deadline))
        for lease, result in zip(due, results, strict=True):
            if result.HasField("extend_lease"):
                lease.renewed_at = now
                lease.held &= result.extend_lease.extended
            elif result.error.code == StatusCode.INVALID_ARGUMENT.value[0]:
                # The server predates ExtendLease, so later leases must be long.
                lease.held = False
                self._ask_for(max(self._seconds, _UNEXTENDED_SECONDS))
