"""Django's cache API."""

import hashlib
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeVar
from urllib.parse import quote

from asgiref.sync import sync_to_async
from django.core.cache.backends.base import DEFAULT_TIMEOUT, BaseCache
from grpc import StatusCode

from .._background import log
from .._backlog import MAX_NAMES
from .._codec import PICKLE, UNDECODABLE, try_decode
from .._errors import CacheError, status_code
from .._options import duration
from ..v1 import cache_pb2 as pb
from ._clients import clients_for, excuse

T = TypeVar("T")

# The prefix and the key together stay within the server's 1,024 bytes.
_LONGEST_PART = 500
_KEYS_PER_CALL = 1000
# A TTL of zero would mean for ever.
_AT_ONCE = 1e-9


class _Values:
    """Integers are decimal, so that the server can add to them."""

    def encode(self, value: Any, /) -> bytes:
        if type(value) is int and -(2**63) <= value < 2**63:
            return b"%d" % value
        return PICKLE.encode(value)

    def decode(self, data: bytes, /) -> Any:
        return PICKLE.decode(data) if data.startswith(b"\x80") else int(data)


_VALUES = _Values()


def _escape(text: str) -> str:
    # A period would make the key a two-dimensional one, which costs memory.
    escaped = quote(text, safe=":/", errors="surrogatepass").replace(".", "%2E")
    if len(escaped) > _LONGEST_PART:
        return "#" + hashlib.sha256(escaped.encode()).hexdigest()
    return escaped


def _chunks(items: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(items)
    while chunk := list(itertools.islice(rest, _KEYS_PER_CALL)):
        yield chunk


def _value_of(key: str, read: pb.GetResponse) -> Any:
    return try_decode(_VALUES, key, read.value) if read.found else UNDECODABLE


class Cache(BaseCache):
    """LOCATION is the client's address, and OPTIONS are its other arguments.

    In an outage reads miss, and keys that could not be changed are invalidated
    once the server is back.
    """

    def __init__(self, location: str | Sequence[str], params: dict[str, Any]) -> None:
        super().__init__(params)
        self.clients = clients_for(location, params.get("OPTIONS", {}))
        self._client = self.clients.blocking
        # Outside the key, which KEY_FUNCTION may build in any way.
        self._namespace = "django/" + _escape(self.key_prefix).replace(":", "%3A")

    def server_key(self, key: Any, version: int | None = None) -> str:
        return f"{self._namespace}:{_escape(self.make_and_validate_key(key, version))}"

    def ttl(self, timeout: Any) -> float | None:
        if timeout is DEFAULT_TIMEOUT:
            timeout = self.default_timeout
        return None if timeout is None else max(float(timeout), _AT_ONCE)

    def get(self, key: Any, default: Any = None, version: int | None = None) -> Any:
        name = self.server_key(key, version)
        value = _value_of(name, self._read(name))
        return default if value is UNDECODABLE else value

    def get_many(
        self, keys: Iterable[Any], version: int | None = None
    ) -> dict[Any, Any]:
        given = {self.server_key(key, version): key for key in keys}
        found = {}
        try:
            for names in _chunks(given):
                reads = self._client.batch_get(names)
                for name, read in zip(names, reads, strict=True):
                    if (value := _value_of(name, read)) is not UNDECODABLE:
                        found[given[name]] = value
        except CacheError as error:
            excuse(error)
        return found

    def get_or_set(
        self,
        key: Any,
        default: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
    ) -> Any:
        """Stores nothing if the key is set, deleted or cleared while `default` runs."""
        name = self.server_key(key, version)
        read = self._read(name)
        if (value := _value_of(name, read)) is not UNDECODABLE:
            return value
        value = default() if callable(default) else default
        # Bytes that do not decode are a hit to the server, and so have no token.
        if (read.found or read.fill_token) and not self._store(
            name, value, timeout, fill_token=read.fill_token, if_version=read.version
        ):
            return self.get(key, value, version)
        return value

    def add(
        self,
        key: Any,
        value: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
    ) -> bool:
        name = self.server_key(key, version)
        return self._store(name, value, timeout, mode=pb.SET_MODE_ADD)

    def set(
        self,
        key: Any,
        value: Any,
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
    ) -> None:
        name = self.server_key(key, version)
        if not self._store(name, value, timeout):
            self._discard([name])

    def set_many(
        self,
        data: dict[Any, Any],
        timeout: Any = DEFAULT_TIMEOUT,
        version: int | None = None,
    ) -> list[Any]:
        given = {self.server_key(key, version): key for key in data}
        ttl = duration("timeout", self.ttl(timeout))
        failed = self._change(
            {
                name: pb.Operation(
                    set=pb.SetRequest(
                        key=name, value=_VALUES.encode(data[key]), ttl=ttl
                    )
                )
                for name, key in given.items()
            }
        )
        return [given[name] for name in failed]

    def touch(
        self, key: Any, timeout: Any = DEFAULT_TIMEOUT, version: int | None = None
    ) -> bool:
        try:
            return self._client.touch(self.server_key(key, version), self.ttl(timeout))
        except CacheError as error:
            excuse(error)
            return False

    def incr(self, key: Any, delta: int = 1, version: int | None = None) -> int:
        name, total = self.server_key(key, version), None
        try:
            total = self._client.increment(name, delta)
        except CacheError as error:
            if error.code == StatusCode.FAILED_PRECONDITION:
                raise TypeError(f"Key {key!r} holds no 64-bit integer") from error
            if error.code == StatusCode.OUT_OF_RANGE:
                raise OverflowError(f"Key {key!r} would pass 64 bits") from error
            excuse(error)
            self._discard([name])
        if total is None:
            raise ValueError(f"Key {key!r} not found")
        return total

    def delete(self, key: Any, version: int | None = None) -> bool:
        name = self.server_key(key, version)
        try:
            return self._client.delete(name, timeout=self.clients.patience())
        except CacheError as error:
            excuse(error)
            self._discard([name])
            return False

    def delete_many(self, keys: Iterable[Any], version: int | None = None) -> None:
        names = [self.server_key(key, version) for key in keys]
        self._change({n: pb.Operation(delete=pb.DeleteRequest(key=n)) for n in names})

    def clear(self) -> None:
        self.clients.invalidate_namespaces([self._namespace])

    # BaseCache builds these from aget and aset: a call for each key, and not atomic.

    async def aget_many(self, *args: Any, **kwargs: Any) -> dict[Any, Any]:
        return await sync_to_async(self.get_many)(*args, **kwargs)

    async def aget_or_set(self, *args: Any, **kwargs: Any) -> Any:
        return await sync_to_async(self.get_or_set)(*args, **kwargs)

    async def aset_many(self, *args: Any, **kwargs: Any) -> list[Any]:
        return await sync_to_async(self.set_many)(*args, **kwargs)

    async def aincr(self, *args: Any, **kwargs: Any) -> int:
        return await sync_to_async(self.incr)(*args, **kwargs)

    async def adelete_many(self, *args: Any, **kwargs: Any) -> None:
        await sync_to_async(self.delete_many)(*args, **kwargs)

    def _read(self, name: str) -> pb.GetResponse:
        try:
            return self._client.get(name)
        except CacheError as error:
            excuse(error)
            return pb.GetResponse()

    def _store(self, name: str, value: Any, timeout: Any, **conditions: Any) -> bool:
        data, ttl = _VALUES.encode(value), self.ttl(timeout)
        try:
            response = self._client.set(name, data, ttl=ttl, **conditions)
        except CacheError as error:
            _excuse_change(name, error)
            return False
        return response.outcome == pb.SET_OUTCOME_STORED

    def _change(self, operations: dict[str, pb.Operation]) -> list[str]:
        """Returns the keys whose operations failed."""
        failed = []
        for names in _chunks(operations):
            try:
                results = self._client.batch([operations[name] for name in names])
            except CacheError as error:
                _excuse_change(names[0], error)
                failed += names
                continue
            for name, result in zip(names, results, strict=True):
                if result.HasField("error"):
                    code = status_code(result.error.code)
                    _excuse_change(name, CacheError(code, result.error.message))
                    failed.append(name)
        if failed:
            self._discard(failed)
        return failed

    def _discard(self, names: list[str]) -> None:
        """Kills the old values of keys that could not be changed.

        A key is a namespace too, and the client keeps an invalidation through an
        outage, unlike a Delete. Half of its room is left for the tags of tables.
        """
        crowded = self.clients.kept() + len(names) > MAX_NAMES // 2
        self.clients.invalidate_namespaces([self._namespace] if crowded else names)


def _excuse_change(name: str, error: CacheError) -> None:
    """A value that is too large fails no request, as with memcached."""
    if error.code in (StatusCode.INVALID_ARGUMENT, StatusCode.RESOURCE_EXHAUSTED):
        log.warning("%r was not stored: %s", name, error)
    else:
        excuse(error)
