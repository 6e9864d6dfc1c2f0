"""Settings of a client, and checks of arguments."""

import math
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import timedelta

from google.protobuf.duration_pb2 import Duration

Seconds = float | timedelta
# Tags, or a function that gives them.
Tags = Iterable[str] | Callable[..., Iterable[str]]


@dataclass(frozen=True, kw_only=True)
class Tls:
    """PEM files for TLS. Without `ca_file`, the usual public roots are trusted."""

    ca_file: str | os.PathLike[str] | None = None
    cert_file: str | os.PathLike[str] | None = None
    key_file: str | os.PathLike[str] | None = None
    # The name to expect in the server's certificate, if not the address's.
    server_name: str | None = None

    def __post_init__(self) -> None:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("cert_file and key_file must be given together")


def seconds(field: str, value: Seconds) -> float:
    number = value.total_seconds() if isinstance(value, timedelta) else value
    if not math.isfinite(number) or number < 0:
        raise ValueError(f"{field} must be finite and not negative, got {value!r}")
    return number


def positive_seconds(field: str, value: Seconds) -> float:
    number = seconds(field, value)
    if number == 0:
        raise ValueError(f"{field} must be more than zero")
    return number


def byte_count(field: str, value: int | None) -> int:
    if value is None:
        return 0
    if not isinstance(value, int) or isinstance(value, bool):
        raise TypeError(f"{field} must be a whole number of bytes, got {value!r}")
    if value < 0:
        raise ValueError(f"{field} must not be negative, got {value}")
    return value


def duration(field: str, value: Seconds | None) -> Duration | None:
    if value is None:
        return None
    # Rounded up, because a TTL of zero would mean for ever.
    whole, nanos = divmod(math.ceil(seconds(field, value) * 1e9), 10**9)
    return Duration(seconds=whole, nanos=nanos)


def names(field: str, values: Iterable[str]) -> list[str]:
    """Refuses a bare string, which would be taken for its characters."""
    if isinstance(values, (str, bytes)):
        raise TypeError(f"{field} must be a list of strings: write [{values!r}]")
    return list(values)


def flatten(field: str, values: Iterable[str | Iterable[str]]) -> list[str]:
    """For arguments that are each a name or a list of names."""
    flat: list[str] = []
    for value in values:
        flat += [value] if isinstance(value, (str, bytes)) else names(field, value)
    return flat
