"""Deadlines and retries, the same for both clients."""

import random
import time
from typing import Any

from grpc import StatusCode

from ._errors import (
    CacheError,
    ClosedError,
    ConnectionLostError,
    CrowdedOutError,
    NotSentError,
    timed_out,
)
from ._nodes import Node
from ._router import Router
from ._rpcs import RPCS
from ._runtime import Transport

# With one address. Each further one adds an attempt.
_ATTEMPTS = 3
_FIRST_PAUSE_SECONDS = 0.01
_LONGEST_PAUSE_SECONDS = 0.2


class Caller:
    def __init__(self, router: Router, transport: Transport) -> None:
        self.router, self.transport = router, transport
        # Makes one attempt.
        self._exchange = transport.exchange

    async def call(
        self,
        request: Any,
        deadline: float,
        first: Node | None = None,
        *,
        gathered: bool = False,
        insist: bool = True,
    ) -> Any:
        """Runs the RPC that takes `request`. One deadline covers all attempts.

        The first attempt goes to `first`, if given. Without `insist`, an
        invalidation gives up as early as a read does.
        """
        rpc, router = RPCS[type(request)], self.router
        insist = insist and rpc.insistent
        attempt, alone = 1, False
        while True:
            if router.closed:
                raise ClosedError
            if rpc.keyed and router.owners:
                first = router.owner_of(request.key)
            node, first = first or router.any_node(), None
            if node.down and not insist:
                raise node.refusal()
            try:
                response = await self._exchange(
                    node, rpc, request, deadline, alone, gathered
                )
            except CrowdedOutError:
                alone = True
            except CacheError as error:
                router.notice_failure(node, error)
                if (
                    isinstance(error, ConnectionLostError)
                    and time.monotonic() >= deadline
                ):
                    # At its deadline, a server resets a call.
                    raise timed_out() from None
                safe = isinstance(error, NotSentError) or rpc.may_repeat(request)
                if error.code != StatusCode.UNAVAILABLE or not safe:
                    raise
                spent = attempt >= _ATTEMPTS + len(router.given) - 1
                if not insist and (spent or router.any_node().down):
                    raise
                pause = min(_FIRST_PAUSE_SECONDS * attempt, _LONGEST_PAUSE_SECONDS)
                pause *= random.uniform(0.5, 1.5)
                left = deadline - time.monotonic()
                if pause >= left:
                    # Too little for another pause, but perhaps enough for an attempt.
                    if not insist or left < 2 * _FIRST_PAUSE_SECONDS:
                        raise
                    pause = left / 2
                attempt += 1
                await self.transport.sleep(pause)
            else:
                if node.down:
                    node.answered()
                return response
