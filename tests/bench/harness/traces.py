"""A trace is a file with one big-endian 32-bit key per access, raw or in xz."""

import lzma
import sys
from argparse import Namespace
from array import array
from collections.abc import Iterator
from pathlib import Path

from .processes import BenchError, say

_XZ_MAGIC = b"\xfd7zXZ\0"


def read_trace(path: Path) -> "array[int]":
    def unreadable(reason: str | None) -> BenchError:
        return BenchError(f"cannot read the trace {str(path)!r}: {reason}")

    try:
        data = path.read_bytes()
        if data.startswith(_XZ_MAGIC):
            data = lzma.decompress(data)
    except OSError as error:
        raise unreadable(error.strerror) from None
    except lzma.LZMAError:
        raise unreadable("its xz data is damaged or cut short") from None
    if not data:
        raise unreadable("it is empty")
    if len(data) % 4:
        raise unreadable(f"its {len(data)} bytes are no whole number of 4-byte keys")
    keys = array("I", data)
    if sys.byteorder == "little":
        keys.byteswap()
    return keys


def each_trace(options: Namespace) -> Iterator[tuple[str, "array[int]"]]:
    """The name and the keys of each trace in --traces."""
    if not options.traces:
        say("skipped: it needs --traces DIR")
    for path in options.traces:
        yield path.name.partition(".trace")[0], read_trace(path)
