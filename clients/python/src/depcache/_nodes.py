"""Whether one server is worth calling."""

import contextlib
import random
import time
from typing import TYPE_CHECKING

from grpc import StatusCode

from ._addresses import Address
from ._background import Chore, log
from ._errors import CacheError, NotSentError
from ._rpcs import RPCS
from ._transport import messages
from ._transport.blocking import open_line
from .v1 import cache_pb2 as pb

if TYPE_CHECKING:
    from ._router import Router

NODE_FAILURES = (StatusCode.UNAVAILABLE, StatusCode.DEADLINE_EXCEEDED)

# A probe and a pause together stay under the 2 s in which a return is noticed.
_PROBE_SECONDS = 1.4
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 0.4
_LONGEST_PATIENCE_SECONDS = 0.5
# The most that a call spends on connecting, if it could go elsewhere.
_CONNECT_SECONDS = 1.0


class Node:
    """A server is *suspected* while a probe is out, and *down* once calls skip it.

    A probe is an empty Pipeline message on a new connection, sent from the
    background. Unlike a ping it passes through proxies, and no caller pays for it.
    """

    def __init__(self, router: "Router", address: Address, *, greeted: bool) -> None:
        self.router, self.address = router, address
        self.credentials = router.credentials
        # Whether calls wait for the answer to an empty message on a new connection.
        # If none comes they were never sent, and even changes can go elsewhere.
        self.greeted = greeted
        # How long a silence is normal.
        self.patience = min(router.timeout / 4, _LONGEST_PATIENCE_SECONDS)
        # Connections of an earlier generation take no more calls.
        self.generation = 0
        self.suspected = False
        # The reason, while it is down.
        self.down = ""
        self.retired = False
        self._suspected_at = 0.0
        self._probe = Chore(self._probe_until_answered)

    def suspect(self) -> None:
        if not self.suspected:
            self._suspected_at = time.monotonic()
            self.suspected = True
        # With no thread for a probe, only calls can find out.
        if not self._probe.wake() and self in self.router.given:
            self.answered()

    def answered(self) -> None:
        if self.down:
            log.info("%s answers again", self.address.text)
        self.down, self.suspected = "", False

    def refusal(self) -> CacheError:
        """The error of a call that skips it."""
        self.suspect()  # In case an interruption kept its probe from starting.
        return NotSentError(
            StatusCode.UNAVAILABLE, f"{self.address.text} is down: {self.down}"
        )

    def drop_connections(self) -> None:
        self.generation += 1

    def timed_out(self) -> None:
        self.drop_connections()
        if self.suspected and time.monotonic() - self._suspected_at >= self.patience:
            self._go_down("it does not answer")
        else:
            self.suspect()

    def connect_deadline(self, deadline: float) -> float:
        if not self.router.has_other_than(self):
            return deadline
        now = time.monotonic()
        return now + min((deadline - now) / 2, _CONNECT_SECONDS)

    def connect_failed(
        self, error: CacheError, began: float, deadline: float
    ) -> CacheError:
        """Returns the error of a call that waited for the connection."""
        if error.code not in NODE_FAILURES:
            return NotSentError(error.code, error.message)
        now = time.monotonic()
        if error.code == StatusCode.UNAVAILABLE or now - began >= 2 * self.patience:
            self._go_down(error.message)
        code = error.code if now >= deadline else StatusCode.UNAVAILABLE
        return NotSentError(code, f"cannot reach {self.address.text}: {error.message}")

    def ask_for_slots(self, deadline: float) -> pb.GetSlotsResponse:
        """Blocks, on a connection of its own."""
        rpc = RPCS[pb.GetSlotsRequest]
        with contextlib.closing(open_line(self, deadline, greet=False)) as line:
            answer = line.receive(line.send_call(rpc, b"", deadline), deadline)
        table: pb.GetSlotsResponse = messages.parse(self, rpc.response, answer)
        return table

    def _go_down(self, why: str) -> None:
        if not self.down and not self.router.closed:
            log.warning("%s is down: %s", self.address.text, why)
            self.router.outages += 1
        self.down = why
        self.suspect()

    def _probe_until_answered(self) -> None:
        pause = _FIRST_PAUSE_SECONDS
        while self.suspected and self.router.is_active() and not self.retired:
            if self._is_fit(time.monotonic() + _PROBE_SECONDS):
                self.answered()
            else:
                time.sleep(random.uniform(pause / 2, pause))
                pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _is_fit(self, deadline: float) -> bool:
        given = self in self.router.given
        try:
            open_line(self, deadline, greet=True).close()
            # From here, a member's private address may lead to some other depcached,
            # which would keep items that the cluster's invalidations never reach.
            return given or self.address.text in self.ask_for_slots(deadline).addresses
        except CacheError as error:
            return given and error.code not in NODE_FAILURES
