"""The copies of one client in one process."""

import contextlib
import functools
import math
import os
import sys
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from google.protobuf.duration_pb2 import Duration

from .._backlog import Backlog
from ..v1 import cache_pb2 as pb

# What a copy takes besides its key and its value's bytes.
_OVERHEAD_BYTES = 550
# A mark of this age was left behind by an interrupted read.
_ABANDONED_SECONDS = 10.0
_FEW_LOST_HOLDS = 256


def _suspend_aware_clock() -> Callable[[], float]:
    # On macOS it is CLOCK_MONOTONIC that runs during sleep, unlike time.monotonic.
    for name in ("CLOCK_BOOTTIME", "CLOCK_MONOTONIC"):
        if hasattr(time, name):
            return functools.partial(time.clock_gettime, getattr(time, name))
    return time.monotonic


clock = _suspend_aware_clock()
_parse_read = pb.GetResponse.FromString


def end_of(granted: Duration, asked_at: float) -> float:
    """A tenth is left for a clock that runs slower than the server's."""
    return asked_at + 0.9 * (granted.seconds + granted.nanos / 1e9)


@dataclass(frozen=True)
class NearStats:
    """The counters of a client's near cache in this process."""

    # Reads that a copy answered, and those that it did not.
    hits: int = 0
    misses: int = 0
    copies: int = 0
    # What counts against `near_bytes`.
    bytes: int = 0
    # Copies that the server has recalled.
    recalls: int = 0


class Holder:
    """What the copies share with the Hold stream that they were granted on."""

    def __init__(self) -> None:
        self.number = 0
        # The copies may be used until then. Zero once the stream is given up.
        self.until = 0.0
        # Holds to list in the stream's next report.
        self.used: set[int] = set()
        self.released: deque[int] = deque()
        self.copies = 0
        # Reads that may have been granted a hold whose number never arrived.
        self.lost = 0

    def has_lost_many(self) -> bool:
        """Only a new stream frees such holds, which use up this one's share."""
        return self.lost > max(self.copies, _FEW_LOST_HOLDS)


class Copy:
    """It begins as the mark of one read, and only that read fills it in.

    So an answer that a recall has overtaken goes into an object that no hit can find.
    """

    __slots__ = (
        "asked_at",
        "ends",
        "head",
        "hold",
        "holder",
        "key",
        "referenced",
        "size",
        "value",
        "version",
    )
    # A GetResponse without its value. Parsing is the quickest way to make a message.
    head: bytes
    size: int
    value: bytes
    version: int

    def __init__(self, key: str, holder: Holder, now: float) -> None:
        self.key, self.holder, self.asked_at = key, holder, now
        self.ends = 0.0
        self.hold = 0
        self.referenced = False

    def as_read(self) -> pb.GetResponse:
        """A new message each time, because its caller may change it."""
        read = _parse_read(self.head)
        read.value = self.value
        return read

    def is_spent(self, now: float) -> bool:
        ends = self.ends or self.asked_at + _ABANDONED_SECONDS
        return now >= min(ends, self.holder.until)


class Copies:
    def __init__(self, limit: int, backlog: Backlog) -> None:
        self._limit, self._kept = limit, backlog.names
        # The only process in which a copy answers. Zero once none may.
        self._pid = os.getpid()
        # Copies and marks. One that has been taken out is never put back.
        self._by_key: dict[str, Copy] = {}
        # The copies, in the order in which the hand of the CLOCK reaches them.
        self._ring: OrderedDict[Copy, None] = OrderedDict()
        self._bytes = self._hits = self._misses = self._recalls = 0

    def find(self, key: str) -> Copy | None:
        """A copy that may answer a read. This is the path of every near hit."""
        copy = self._by_key.get(key)
        if copy is not None:
            now, holder = clock(), copy.holder
            if (
                now < copy.ends
                and now < holder.until
                and not self._kept
                # Some servers fork without running Python's hooks.
                and self._pid == os.getpid()
            ):
                copy.referenced = True
                holder.used.add(copy.hold)
                self._hits += 1
                return copy
        self._misses += 1
        return None

    def mark(self, key: str, holder: Holder) -> Copy | None:
        """Call it before a read is sent. None if the key has a copy or a mark."""
        now = clock()
        if (old := self._by_key.get(key)) and old.is_spent(now):
            self._remove(old)
        mark = Copy(key, holder, now)
        return mark if self._by_key.setdefault(key, mark) is mark else None

    def fill(self, mark: Copy, read: pb.GetResponse) -> None:
        """Takes the answer, with its hold, of the read that made the mark."""
        mark.hold = read.hold
        ends = math.inf
        if read.HasField("hold_time"):
            ends = end_of(read.hold_time, mark.asked_at)
        value = read.value
        size = len(value) + sys.getsizeof(mark.key) + _OVERHEAD_BYTES
        if size > self._limit or read.stale or not read.found:
            return self._remove(mark)
        head = pb.GetResponse(found=True, version=read.version, flags=read.flags)
        mark.head = head.SerializeToString()
        mark.value, mark.version, mark.size = value, read.version, size
        # Python runs no other thread or signal handler between these three.
        self._ring[mark] = None
        self._bytes += size
        mark.holder.copies += 1
        mark.ends = ends
        if self._by_key.get(mark.key) is not mark or mark.is_spent(clock()):
            self._remove(mark)
        self._evict()

    def unmark(self, mark: Copy) -> None:
        """Call it when the read is over, however it went."""
        if not mark.ends:
            self._remove(mark)

    def drop(self, keys: Iterable[str]) -> int:
        """Removes marks too. Returns how many copies there were."""
        dropped = 0
        for key in keys:
            if copy := self._by_key.pop(key, None):
                dropped += bool(copy.ends)
                self._let_go(copy)
        return dropped

    def drop_all(self, holder: Holder) -> int:
        entries = list(self._by_key.values())
        return self.drop(copy.key for copy in entries if copy.holder is holder)

    def recall(self, holder: Holder, message: pb.HoldResponse) -> None:
        dropped = self.drop_all(holder) if message.all else self.drop(message.keys)
        self._recalls += dropped

    def close(self) -> None:
        self._pid = 0

    def stats(self) -> NearStats:
        return NearStats(
            self._hits, self._misses, len(self._ring), self._bytes, self._recalls
        )

    def _remove(self, copy: Copy) -> None:
        # This may take a newer copy with it, which is always safe.
        if self._by_key.get(copy.key) is copy:
            self.drop((copy.key,))
        self._let_go(copy)

    def _let_go(self, copy: Copy) -> None:
        """For a copy that no hit can find. It may be repeated."""
        try:
            del self._ring[copy]
            self._bytes -= copy.size
            copy.holder.copies -= 1
        except KeyError:
            pass
        hold, copy.hold = copy.hold, 0
        if hold:
            copy.holder.released.append(hold)

    def _evict(self) -> None:
        while self._bytes > self._limit and self._ring:
            # Another thread may change the ring between any two calls.
            with contextlib.suppress(KeyError, RuntimeError, StopIteration):
                copy = next(iter(self._ring))
                if copy.referenced:
                    copy.referenced = False
                    self._ring.move_to_end(copy)
                else:
                    self._remove(copy)
