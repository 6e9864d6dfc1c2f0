"""The blocking client and the asyncio one: two faces of the same logic."""

import functools
import inspect
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar, cast

from . import _operations as ops
from ._addresses import parse_addresses
from ._codec import JSON, UNDECODABLE, Codec
from ._compute import Computation, near_value
from ._compute_many import ManyComputation
from ._decorator import CallNames
from ._filling import Filling
from ._near.copies import NearStats
from ._options import Seconds, Tags, Tls, byte_count, positive_seconds, seconds
from ._runtime import Transport, run_blocking
from ._session import Session, Settings
from ._transport.aio import AsyncioTransport
from ._transport.blocking import BlockingTransport
from ._transport.credentials import Credentials
from ._watch import AsyncWatch, Watch

P = ParamSpec("P")
T = TypeVar("T")


class BaseClient:
    _transport: ClassVar[type[Transport]]

    def __init__(
        self,
        address: str | Sequence[str] = "127.0.0.1:50051",
        *,
        timeout: Seconds = 2.0,
        tls: Tls | None = None,
        token: str | None = None,
        lease: Seconds = 3.0,
        max_wait: Seconds = 10.0,
        route: bool = True,
        near_bytes: int | None = None,
    ) -> None:
        """Connects on first use. `timeout` is the default deadline of a call.

        For a cluster, `address` is several, in a sequence or with commas between
        them. The client uses one at a time, and fails over. It also sends keys
        straight to the members that own them, unless `route` is false.

        get_or_compute takes a lease of `lease`, which it extends while its loader
        runs. It waits at most `max_wait` for another caller's loader.

        With `near_bytes`, reads are answered from copies in this process, which take
        at most that much memory. The server needs --near-timeout.
        """
        settings = Settings(
            parse_addresses(address, tls=tls is not None),
            Credentials(tls, token),
            self._transport,
            timeout=positive_seconds("timeout", timeout),
            lease=positive_seconds("lease", lease),
            max_wait=seconds("max_wait", max_wait),
            route=route,
            near_bytes=byte_count("near_bytes", near_bytes),
        )
        self._session = Session(settings)

    def close(self) -> None:
        """Fails the calls in progress and refuses new ones."""
        self._session.close()

    def near_stats(self) -> NearStats:
        """The counters of the near cache in this process. It calls no server."""
        copies = self._session.process().copies
        return copies.stats() if copies else NearStats()


def _blocking(
    operation: Callable[Concatenate[Session, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[BaseClient, P], T]:
    @functools.wraps(operation)
    def method(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return run_blocking(operation(self._session, *args, **kwargs))

    return method


def _awaitable(
    operation: Callable[Concatenate[Session, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[BaseClient, P], Coroutine[Any, Any, T]]:
    @functools.wraps(operation)
    async def method(self: BaseClient, /, *args: P.args, **kwargs: P.kwargs) -> T:
        return await operation(self._session, *args, **kwargs)

    return method


# These two are for `get`. One more coroutine would nearly double a near hit's time.


def _blocking_get(
    operation: Callable[Concatenate[Session, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[BaseClient, P], T]:
    far: Any = operation

    @functools.wraps(operation)
    def method(self: BaseClient, /, key: str, **options: Any) -> Any:
        session = self._session
        if session.copies and (copy := session.read_copy(key)):
            return copy.as_read()
        return run_blocking(far(session, key, **options))

    return cast(Callable[..., T], method)


def _awaitable_get(
    operation: Callable[Concatenate[Session, P], Coroutine[Any, Any, T]],
) -> Callable[Concatenate[BaseClient, P], Coroutine[Any, Any, T]]:
    far: Any = operation

    @functools.wraps(operation)
    async def method(self: BaseClient, /, key: str, **options: Any) -> Any:
        session = self._session
        if session.copies and (copy := session.read_copy(key)):
            return copy.as_read()
        return await far(session, key, **options)

    return cast(Callable[..., Coroutine[Any, Any, T]], method)


class Client(BaseClient):
    """A blocking client. Share one between threads: each call has a connection."""

    _transport = BlockingTransport

    get = _blocking_get(ops.get)
    get_value = _blocking(ops.get_value)
    batch_get = _blocking(ops.batch_get)
    set = _blocking(ops.set)
    delete = _blocking(ops.delete)
    touch = _blocking(ops.touch)
    increment = _blocking(ops.increment)
    release_lease = _blocking(ops.release_lease)
    extend_lease = _blocking(ops.extend_lease)
    add_dependency = _blocking(ops.add_dependency)
    add_tag = _blocking(ops.add_tag)
    invalidate_tag = _blocking(ops.invalidate_tag)
    invalidate_namespace = _blocking(ops.invalidate_namespace)
    flush = _blocking(ops.flush)
    get_versions = _blocking(ops.get_versions)
    query_dimension = _blocking(ops.query_dimension)
    batch = _blocking(ops.batch)
    inspect = _blocking(ops.inspect)
    list_keys = _blocking(ops.list_keys)
    get_top = _blocking(ops.get_top)
    get_stats = _blocking(ops.get_stats)
    get_slots = _blocking(ops.get_slots)

    def watch(self, prefix: str = "") -> Watch:
        """Follows the invalidations of names with this prefix, until it is closed.

        The first message is empty, and says that the watch has begun. It waits out
        an outage, and then gives a message with `missed`.
        """
        return Watch(self._session, prefix)

    def get_or_compute(
        self,
        key: str,
        loader: Callable[[], T],
        tags: Iterable[str] = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        source_age: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> T:
        """Returns the cached value, or runs `loader` and caches its result.

        What the loader reads through this client becomes the dependencies of
        `key`. If the server is down, this calls the loader. `timeout` bounds
        each call to the server, not the loader.

        `source_age` is how old the data may be that the loader reads, as inside
        a transaction or on a replica.
        """
        if self._session.copies:
            value: T = near_value(self._session, key, codec)
            if value is not UNDECODABLE:
                return value

        async def load() -> T:
            return loader()

        filling = Filling(self._session, ttl, codec, source_age, timeout)
        return run_blocking(Computation(filling, key, load, tags, max_staleness).run())

    def get_or_compute_many(
        self,
        keys: Iterable[str],
        loader: Callable[[list[str]], Mapping[str, T]],
        tags: Tags = (),
        ttl: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        source_age: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> dict[str, T]:
        """get_or_compute for many keys, with one call of `loader` for the misses.

        A key that the loader leaves out is missing from the result. `tags`, if it
        is callable, gets each key.
        """

        async def load(missing: list[str]) -> Mapping[str, T]:
            return loader(missing)

        filling = Filling(self._session, ttl, codec, source_age, timeout)
        return run_blocking(ManyComputation(filling, keys, load, tags).run())

    def cached(
        self,
        *,
        name: str | None = None,
        key: Callable[..., str] | None = None,
        tags: Tags = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        codec: Codec[Any] = JSON,
        source_age: Seconds | Callable[[], Seconds | None] | None = None,
    ) -> Callable[[Callable[P, T]], Callable[P, T]]:
        """Sends a function's calls through get_or_compute.

        The key is `name` (by default the function's), a colon and a digest of
        the arguments. `key`, and `tags` if it is callable, get the arguments.
        `source_age`, if it is callable, is called without any.
        """

        def decorate(function: Callable[P, T]) -> Callable[P, T]:
            if inspect.iscoroutinefunction(function):
                raise TypeError("an async function needs AsyncClient.cached")
            names = CallNames(function, name, key, tags)

            @functools.wraps(function)
            def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
                result: T = self.get_or_compute(
                    names.key(*args, **kwargs),
                    lambda: function(*args, **kwargs),
                    names.tags(*args, **kwargs),
                    ttl,
                    max_staleness,
                    codec=codec,
                    source_age=source_age() if callable(source_age) else source_age,
                )
                return result

            names.attach(wrapper)
            return wrapper

        return decorate

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class AsyncClient(BaseClient):
    """Client for asyncio. It is tied to no event loop, and `close` is not async."""

    _transport = AsyncioTransport

    get = _awaitable_get(ops.get)
    get_value = _awaitable(ops.get_value)
    batch_get = _awaitable(ops.batch_get)
    set = _awaitable(ops.set)
    delete = _awaitable(ops.delete)
    touch = _awaitable(ops.touch)
    increment = _awaitable(ops.increment)
    release_lease = _awaitable(ops.release_lease)
    extend_lease = _awaitable(ops.extend_lease)
    add_dependency = _awaitable(ops.add_dependency)
    add_tag = _awaitable(ops.add_tag)
    invalidate_tag = _awaitable(ops.invalidate_tag)
    invalidate_namespace = _awaitable(ops.invalidate_namespace)
    flush = _awaitable(ops.flush)
    get_versions = _awaitable(ops.get_versions)
    query_dimension = _awaitable(ops.query_dimension)
    batch = _awaitable(ops.batch)
    inspect = _awaitable(ops.inspect)
    list_keys = _awaitable(ops.list_keys)
    get_top = _awaitable(ops.get_top)
    get_stats = _awaitable(ops.get_stats)
    get_slots = _awaitable(ops.get_slots)

    def watch(self, prefix: str = "") -> AsyncWatch:
        """As Client.watch, for `async for`."""
        return AsyncWatch(self._session, prefix)

    async def get_or_compute(
        self,
        key: str,
        loader: Callable[[], Awaitable[T]],
        tags: Iterable[str] = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        source_age: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> T:
        """As Client.get_or_compute. Tasks that the loader starts are tracked too."""
        if self._session.copies:
            value: T = near_value(self._session, key, codec)
            if value is not UNDECODABLE:
                return value
        filling = Filling(self._session, ttl, codec, source_age, timeout)
        return await Computation(filling, key, loader, tags, max_staleness).run()

    async def get_or_compute_many(
        self,
        keys: Iterable[str],
        loader: Callable[[list[str]], Awaitable[Mapping[str, T]]],
        tags: Tags = (),
        ttl: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        source_age: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> dict[str, T]:
        """As Client.get_or_compute_many."""
        filling = Filling(self._session, ttl, codec, source_age, timeout)
        return await ManyComputation(filling, keys, loader, tags).run()

    def cached(
        self,
        *,
        name: str | None = None,
        key: Callable[..., str] | None = None,
        tags: Tags = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        codec: Codec[Any] = JSON,
        source_age: Seconds | Callable[[], Seconds | None] | None = None,
    ) -> Callable[[Callable[P, Awaitable[T]]], Callable[P, Coroutine[Any, Any, T]]]:
        """As Client.cached, for async functions."""

        def decorate(
            function: Callable[P, Awaitable[T]],
        ) -> Callable[P, Coroutine[Any, Any, T]]:
            names = CallNames(function, name, key, tags)

            @functools.wraps(function)
            async def wrapper(*args: P.args, **kwargs: P.kwargs) -> T:
                return await self.get_or_compute(
                    names.key(*args, **kwargs),
                    lambda: function(*args, **kwargs),
                    names.tags(*args, **kwargs),
                    ttl,
                    max_staleness,
                    codec=codec,
                    source_age=source_age() if callable(source_age) else source_age,
                )

            names.attach(wrapper)
            return wrapper

        return decorate

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
