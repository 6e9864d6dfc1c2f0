"""Makes copies of what is read, and drops those of what is written."""

import atexit
import os
import time
import weakref
from typing import Any

from .._caller import Caller
from .._errors import NotSentError
from .._nodes import Node
from .._router import Router
from .._rpcs import Rpc
from .._runtime import Transport
from ..v1 import cache_pb2 as pb
from .copies import Copies, Copy
from .keeper import LEAVE_SECONDS, Keeper

_READS = {pb.GetRequest, pb.BatchGetRequest}
_CHANGES = {
    pb.SetRequest,
    pb.DeleteRequest,
    pb.TouchRequest,
    pb.IncrementRequest,
    pb.AddDependencyRequest,
    pb.AddTagRequest,
}

_callers: "weakref.WeakSet[NearCaller]" = weakref.WeakSet()


class NearCaller(Caller):
    def __init__(self, router: Router, transport: Transport, copies: Copies) -> None:
        super().__init__(router, transport)
        self._exchange = self._exchange_for_copies
        self._copies = copies
        self._keepers: dict[Node, Keeper] = {}
        self._left = False
        _callers.add(self)

    async def call(
        self, request: Any, deadline: float, first: Node | None = None, **options: bool
    ) -> Any:
        kind = type(request)
        if kind in _READS:
            return await super().call(request, deadline, first, **options)
        batched = kind is pb.BatchRequest
        requests = list(map(_content, request.operations)) if batched else [request]
        # Its recall is not enough, since the call may fail and have run all the same.
        self._copies.drop(each.key for each in requests if type(each) in _CHANGES)
        response = await super().call(request, deadline, first, **options)
        answers = map(_content, response.results) if batched else [response]
        for each, answer in zip(requests, answers, strict=False):
            if getattr(answer, "outcome", None) == pb.SET_OUTCOME_DEPENDENCY_MISSING:
                # A copy of an evicted item would have each later fill refused too.
                self._copies.drop(dependency.key for dependency in each.depends_on)
        return response

    def leave(self) -> None:
        """Ends the use of copies for good, and tells the servers if it may."""
        self._left = True
        self._copies.close()
        keepers = list(self._keepers.values())
        if self.router.pid != os.getpid():
            for keeper in keepers:
                keeper.disown()
            return
        for keeper in keepers:
            keeper.stop()
        deadline = time.monotonic() + LEAVE_SECONDS
        for keeper in keepers:
            keeper.join(deadline)

    async def _exchange_for_copies(
        self,
        node: Node,
        rpc: Rpc,
        request: Any,
        deadline: float,
        alone: bool,
        gathered: bool,
    ) -> Any:
        """Each attempt at a read names the holder at the server that it goes to."""
        holder, kind = None, type(request)
        if kind in _READS:
            holder = None if self._left else self._keeper_for(node).holder()
            # Even if it can make no mark, since the server dates fill tokens by this.
            request.holder = holder.number if holder else 0
        exchange = self.transport.exchange
        if holder is None:
            return await exchange(node, rpc, request, deadline, alone, gathered)
        keys = [request.key] if kind is pb.GetRequest else request.keys
        marks: list[Copy | None] = []
        try:
            marks += (self._copies.mark(key, holder) for key in keys)
            response = await exchange(node, rpc, request, deadline, alone, gathered)
            reads = getattr(response, "results", [response])
            for mark, read in zip(marks, reads, strict=False):
                if read.hold:
                    if mark:
                        self._copies.fill(mark, read)
                    else:
                        holder.released.append(read.hold)
                    read.ClearField("hold")
                    read.ClearField("hold_time")
            return response
        except BaseException as error:
            if not isinstance(error, NotSentError):
                holder.lost += len(keys)
            raise
        finally:
            for mark in filter(None, marks):
                self._copies.unmark(mark)

    def _keeper_for(self, node: Node) -> Keeper:
        if keeper := self._keepers.get(node):
            return keeper
        for known in list(self._keepers):
            if known.retired:
                self._keepers.pop(known, None)
        return self._keepers.setdefault(node, Keeper(node, self._copies))


def _content(message: pb.Operation | pb.OperationResult) -> Any:
    return getattr(message, message.WhichOneof("kind") or "", None)


@atexit.register
def _leave_all() -> None:
    for caller in list(_callers):
        caller.leave()
