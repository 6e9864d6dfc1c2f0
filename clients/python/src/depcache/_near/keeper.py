"""Keeps the Hold stream to one server: pings, answers recalls, and reports."""

import contextlib
import itertools
import time

from grpc import StatusCode

from .._background import Chore, destroy_gevent_hub, log
from .._errors import CacheError, connection_lost, timed_out
from .._nodes import Node
from .._runtime import run_blocking
from .._transport import messages
from .._transport.conversation import BlockingConversation
from ..v1 import cache_pb2 as pb
from .copies import Copies, Holder, clock, end_of

# The server's limit for each list of a message.
_MAX_HOLDS = 10_000
_REPORT_SECONDS = 1.0
# After this long without a read the stream ends, so that a process which only read as
# it started, such as the master of a web server, has no thread and delays no writer.
_IDLE_SECONDS = 60.0
_FIRST_PAUSE_SECONDS = 0.05
_LONGEST_PAUSE_SECONDS = 2.0
_FEATURE_OFF_SECONDS = 30.0
_FEATURE_OFF = (StatusCode.FAILED_PRECONDITION, StatusCode.UNIMPLEMENTED)
# How long the server gets to confirm that the holder has left.
LEAVE_SECONDS = 0.5


class Keeper:
    """Has a real thread and its own connection, since callers may block all else."""

    def __init__(self, node: Node, copies: Copies) -> None:
        self._node, self._copies = node, copies
        self._tenure: _Tenure | None = None
        self._stopped = self._warned = False
        self._retry_at = 0.0
        self._pause = _FIRST_PAUSE_SECONDS
        self._chore = Chore(self._hold, native=True)

    def holder(self) -> Holder | None:
        """Never waits. If there is no stream, it has one opened for later reads."""
        if tenure := self._tenure:
            tenure.active_at = now = clock()
            return tenure.holder if now < tenure.holder.until else None
        if self._may_begin():
            # With no thread, there will be no stream.
            self._chore.wake()
        return None

    def stop(self) -> None:
        self._stopped = True
        if tenure := self._tenure:
            tenure.stop()

    def join(self, deadline: float) -> None:
        """After `stop`, waits until writers need not wait for this process."""
        if self._tenure:
            self._chore.join(deadline - time.monotonic())

    def disown(self) -> None:
        if tenure := self._tenure:
            tenure.conversation.close()

    def _may_begin(self) -> bool:
        return not (self._stopped or self._node.down or clock() < self._retry_at)

    def _hold(self) -> None:
        if not self._may_begin():
            return
        began = clock()
        pause = _LONGEST_PAUSE_SECONDS
        try:
            self._run_tenure()
            pause = 0
        except CacheError as error:
            pause = self._pause_after(error, clock() - began)
        finally:
            self._retry_at = clock() + pause
            self._tenure = None
            destroy_gevent_hub()

    def _run_tenure(self) -> None:
        deadline = time.monotonic() + self._node.router.timeout
        conversation = BlockingConversation(self._node, "Hold", deadline)
        with contextlib.closing(conversation):
            self._tenure = _Tenure(self._node, conversation, self._copies)
            if not self._stopped:
                self._tenure.run()

    def _pause_after(self, error: CacheError, lasted: float) -> float:
        address = self._node.address.text
        if error.code in _FEATURE_OFF:
            if not self._warned:
                self._warned = True
                log.warning("near_bytes has no effect with %s: %s", address, error)
            return _FEATURE_OFF_SECONDS
        log.info("dropped the copies from %s: %s", address, error)
        self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        if lasted > _LONGEST_PAUSE_SECONDS:
            self._pause = _FIRST_PAUSE_SECONDS
        return self._pause


class _Tenure:
    """One stream, from its first ping until its copies are gone."""

    def __init__(
        self, node: Node, conversation: BlockingConversation, copies: Copies
    ) -> None:
        self.conversation, self.holder = conversation, Holder()
        self._node, self._copies = node, copies
        self._stopped = False
        self.active_at = self._ping_at = self._report_at = now = clock()
        # The holder's time, and until the first pong the deadline for that.
        self._until = now + node.router.timeout
        self._interval = node.router.timeout
        self._numbers = itertools.count(1)
        # When each ping that has no answer yet was sent.
        self._pings: dict[int, float] = {}

    def stop(self) -> None:
        self._stopped = True
        self.conversation.interrupt()

    def run(self) -> None:
        try:
            while self._is_wanted():
                self._step()
        finally:
            self.holder.until = 0.0
            self._leave()
            self._copies.drop_all(self.holder)

    def _is_wanted(self) -> bool:
        idle = clock() - self.active_at > _IDLE_SECONDS
        ended = self._stopped or self._node.retired
        return not (ended or idle or self.holder.has_lost_many())

    def _step(self) -> None:
        now = clock()
        if now >= self._ping_at:
            number = next(self._numbers)
            self._pings[number], self._ping_at = now, now + self._interval
            self._send(pb.HoldRequest(ping=number))
        if now >= self._report_at:
            self._report_at = now + _REPORT_SECONDS
            self._report()
        seconds = min(self._ping_at, self._report_at, self._until) - clock()
        data = run_blocking(self.conversation.receive(seconds))
        # Even a pong is too late now.
        if clock() >= self._until:
            raise timed_out()
        if data is not None:
            self._take(messages.parse(self._node, pb.HoldResponse, data))

    def _take(self, message: pb.HoldResponse) -> None:
        holder = self.holder
        holder.number = holder.number or message.holder
        if message.recall:
            self._copies.recall(holder, message)
            self._send(pb.HoldRequest(recalled=message.recall))
        if (sent_at := self._pings.get(message.pong)) is not None:
            self._pings = {n: at for n, at in self._pings.items() if n > message.pong}
            holder.until = self._until = end_of(message.time, sent_at)
            if self._until <= sent_at:
                raise connection_lost("the server grants no time")
            self._interval = (self._until - sent_at) / 3
            self._ping_at = min(self._ping_at, sent_at + self._interval)

    def _report(self) -> None:
        holder = self.holder
        used, holder.used = list(holder.used)[:_MAX_HOLDS], set()
        if used:
            self.active_at = clock()
        count = min(len(holder.released), _MAX_HOLDS)
        released = [holder.released.popleft() for _ in range(count)]
        if used or released:
            self._send(pb.HoldRequest(used=used, release=released))
        if count == _MAX_HOLDS:
            self._report_at = 0.0

    def _leave(self) -> None:
        """A server may discard a message that comes with the end of its connection."""
        deadline = clock() + LEAVE_SECONDS
        with contextlib.suppress(CacheError):
            self._send(pb.HoldRequest(leave=True))
            while (left := deadline - clock()) > 0:
                run_blocking(self.conversation.receive(left))

    def _send(self, request: pb.HoldRequest) -> None:
        self.conversation.send(request.SerializeToString())
