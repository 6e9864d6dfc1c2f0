"""Deadlines and retries, the same for both clients."""

import contextlib
import random
import time
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

from google.protobuf.message import Message
from grpc import StatusCode

from ._connection import Connection
from ._errors import CacheError, CrowdedOutError, NotSentError
from ._options import Seconds, positive_seconds
from ._runtime import Runtime
from .v1 import cache_pb2 as pb

M = TypeVar("M", bound=Message)

_ATTEMPTS = 3
_RETRY_SECONDS = 0.01
_REPEATABLE = {
    "BatchGet",
    "Flush",
    "GetStats",
    "GetVersions",
    "Inspect",
    "InvalidateNamespace",
    "InvalidateTag",
    "QueryDimension",
}


@dataclass(eq=False)
class Session:
    connection: Connection
    runtime: Runtime
    timeout: float
    lease: float
    max_wait: float

    async def call(
        self, request: Message, response: type[M], timeout: Seconds | None
    ) -> M:
        """Runs the RPC that takes `request`. One deadline covers all attempts."""
        method = type(request).__name__.removesuffix("Request")
        if timeout is None:
            timeout = self.timeout
        deadline = time.monotonic() + positive_seconds("timeout", timeout)
        attempt, alone = 1, False
        attempts = _ATTEMPTS + len(self.connection.addresses) - 1
        while True:
            try:
                result = await self._attempt(method, request, deadline, alone)
            except CrowdedOutError:
                alone = True
            except CacheError as error:
                pause = _RETRY_SECONDS * attempt * random.uniform(0.5, 1.5)
                if (
                    attempt == attempts
                    or time.monotonic() + pause >= deadline
                    or not _may_retry(method, request, error)
                ):
                    raise
                attempt += 1
                await self.runtime.sleep(pause)
            else:
                assert isinstance(result, response)
                return result

    def start_release(self, key: str, fill_token: str) -> Future[Any] | None:
        """Gives up a lease if it can. If not, the lease runs out by itself."""
        request = pb.ReleaseLeaseRequest(key=key, fill_token=fill_token)
        deadline = time.monotonic() + self.timeout
        with contextlib.suppress(RuntimeError):  # The client is closed.
            return self.connection.submit("ReleaseLease", request, deadline)
        return None

    async def _attempt(
        self, method: str, request: Message, deadline: float, alone: bool
    ) -> object:
        turn = self.connection.addresses.turn
        future = self.connection.submit(method, request, deadline, alone=alone)
        try:
            await self.runtime.wait(future, deadline - time.monotonic())
            if not future.done():
                self.connection.addresses.leave(turn)
                raise CacheError(
                    StatusCode.DEADLINE_EXCEEDED, f"{method} got no answer in time"
                )
        except BaseException:
            self._abandon(request, future)
            raise
        return future.result()

    def _abandon(self, request: Message, future: Future[Any]) -> None:
        """A lease granted to a caller who has left would make others wait."""
        if future.cancel() or not isinstance(request, pb.GetRequest):
            return

        def release(_: object) -> None:
            if future.exception() is None and future.result().lease_granted:
                self.start_release(request.key, future.result().fill_token)

        future.add_done_callback(release)


def _may_retry(method: str, request: Message, error: CacheError) -> bool:
    if error.code != StatusCode.UNAVAILABLE:
        return False
    if isinstance(error, NotSentError) or method in _REPEATABLE:
        return True
    return isinstance(request, pb.GetRequest) and not request.HasField("lease")
