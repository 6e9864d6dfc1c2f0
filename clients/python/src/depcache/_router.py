"""Which server gets a call: the key's owner, or else one of the given addresses."""

import os
import random
import time
from collections.abc import Sequence

import xxhash
from grpc import StatusCode

from ._addresses import Address, parse_address
from ._background import Chore, log
from ._errors import CacheError, OperationError
from ._nodes import NODE_FAILURES, Node
from ._transport.credentials import Credentials
from .v1 import cache_pb2 as pb

SLOTS = 4096

_RELOAD_PAUSE_SECONDS = 0.25


def slot_of(key: str) -> int:
    """As GetSlotsResponse describes. clients/testdata pins it for every language."""
    start = key.find("{") + 1
    if start and (end := key.find("}", start)) > start:
        key = key[start:end]
    return xxhash.xxh3_64_intdigest(key.encode()) % SLOTS


class Router:
    """The servers of one client in one process.

    Any member answers for any key, so a wrong choice costs only time. That is why
    threads may race here, and why the table is loaded in the background.
    """

    def __init__(
        self,
        addresses: Sequence[Address],
        credentials: Credentials,
        timeout: float,
        by_slot: bool,
    ) -> None:
        self.credentials, self.timeout = credentials, timeout
        self.pid = os.getpid()
        self.closed = False
        # How often a node has gone down.
        self.outages = 0
        self.given = [Node(self, a, greeted=len(addresses) > 1) for a in addresses]
        # For each slot. Empty until a member has hinted at a cluster.
        self.owners: list[Node | None] = []
        # Not the shared generator, which a program may have seeded.
        self._current = random.SystemRandom().choice(self.given)
        self._by_slot = by_slot
        self._revision = 0
        self._members: dict[str, Node] = {}
        self._reload = Chore(self._load_table)

    def is_active(self) -> bool:
        """Whether background work should go on. A greenlet outlives a fork."""
        return not self.closed and self.pid == os.getpid()

    def owner_of(self, key: str) -> Node | None:
        """None if it is unknown, or may not be reachable."""
        owners = self.owners
        owner = owners[slot_of(key)] if owners else None
        return None if owner is None or owner.suspected else owner

    def any_node(self) -> Node:
        """The given address in use. It is down only if all known servers are."""
        if not self._current.down:
            return self._current
        for node in self.given:
            if not node.down:
                self._current = node
                return node
        return next(
            (n for n in self._members.values() if not n.suspected), self._current
        )

    def has_other_than(self, node: Node) -> bool:
        return any(other is not node and not other.down for other in self.given)

    def notice_failure(self, node: Node, error: CacheError) -> None:
        if error.code not in NODE_FAILURES:
            return
        if self.owners:
            self._reload.wake()
        if isinstance(error, OperationError):
            return
        if error.code == StatusCode.DEADLINE_EXCEEDED:
            node.timed_out()
        elif self.owners:
            node.suspect()
        # So the many calls that fail at one node move the client once.
        if node is self._current:
            self._current = self.given[(self.given.index(node) + 1) % len(self.given)]

    def notice_revision(self, revision: int) -> None:
        if self._by_slot and revision != self._revision:
            self._reload.wake()

    def _load_table(self) -> None:
        if not self.is_active():
            return
        nodes = [self.any_node(), *self._members.values()]
        node = next((each for each in nodes if not each.suspected), nodes[0])
        try:
            self._adopt(node.ask_for_slots(time.monotonic() + self.timeout))
        except CacheError as error:
            log.info("cannot load the slots from %s: %s", node.address.text, error)
        time.sleep(_RELOAD_PAUSE_SECONDS)

    def _adopt(self, table: pb.GetSlotsResponse) -> None:
        members = {
            text: node
            for text in table.addresses
            if (node := self._members.get(text) or self._new_member(text))
        }
        listed = dict(enumerate(map(members.get, table.addresses)))
        whole = len(table.owners) == SLOTS
        self.owners = [listed.get(i) for i in table.owners] if whole else []
        for text, node in self._members.items():
            node.retired = text not in members and node not in self.given
        self._members, self._revision = members, table.revision

    def _new_member(self, text: str) -> Node | None:
        for node in self.given:
            if node.address.text == text:
                return node
        try:
            address = parse_address(text)
        except ValueError:
            return None
        if address.path:  # It would be a socket of this machine, not of the member's.
            return None
        node = Node(self, address, greeted=True)
        # Its keys are forwarded until a probe has shown that it can be reached.
        node.suspect()
        return node
