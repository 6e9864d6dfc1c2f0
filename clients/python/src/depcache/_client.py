"""The blocking client and the asyncio one: two faces of the same logic."""

import functools
import inspect
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

from . import _operations as ops
from ._codec import JSON, Codec
from ._compute import Computation
from ._connection import Connection
from ._decorator import CallNames, Tags
from ._options import Seconds, Tls, positive_seconds, seconds
from ._runtime import Asyncio, Blocking, Runtime, run_blocking
from ._session import Session

P = ParamSpec("P")
T = TypeVar("T")


class BaseClient:
    _runtime: ClassVar[Runtime]

    def __init__(
        self,
        address: str | Sequence[str] = "127.0.0.1:50051",
        *,
        timeout: Seconds = 2.0,
        tls: Tls | None = None,
        token: str | None = None,
        lease: Seconds = 10.0,
        max_wait: Seconds = 10.0,
    ) -> None:
        """Connects on first use. `timeout` is the default deadline of a call.

        For a cluster, `address` is several, in a sequence or with commas between
        them. The client uses one at a time, and fails over.

        get_or_compute asks for a lease of `lease`, and waits at most `max_wait`
        for another caller's loader before it runs its own.
        """
        self._session = Session(
            Connection(address, tls, token),
            self._runtime,
            timeout=positive_seconds("timeout", timeout),
            lease=positive_seconds("lease", lease),
            max_wait=seconds("max_wait", max_wait),
        )
        weakref.finalize(self._session, self._session.connection.close)

    def close(self) -> None:
        """Fails the calls in progress and refuses new ones."""
        self._session.connection.close()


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


class Client(BaseClient):
    """A blocking client. Share one between threads: their calls are batched."""

    _runtime = Blocking()

    get = _blocking(ops.get)
    batch_get = _blocking(ops.batch_get)
    set = _blocking(ops.set)
    delete = _blocking(ops.delete)
    touch = _blocking(ops.touch)
    increment = _blocking(ops.increment)
    release_lease = _blocking(ops.release_lease)
    add_dependency = _blocking(ops.add_dependency)
    add_tag = _blocking(ops.add_tag)
    invalidate_tag = _blocking(ops.invalidate_tag)
    invalidate_namespace = _blocking(ops.invalidate_namespace)
    flush = _blocking(ops.flush)
    get_versions = _blocking(ops.get_versions)
    query_dimension = _blocking(ops.query_dimension)
    batch = _blocking(ops.batch)
    inspect = _blocking(ops.inspect)
    get_stats = _blocking(ops.get_stats)

    def get_or_compute(
        self,
        key: str,
        loader: Callable[[], T],
        tags: Iterable[str] = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        timeout: Seconds | None = None,
    ) -> T:
        """Returns the cached value, or runs `loader` and caches its result.

        What the loader reads through this client becomes the dependencies of
        `key`. If the server is down, this calls the loader. `timeout` bounds
        each call to the server, not the loader.
        """

        async def load() -> T:
            return loader()

        return run_blocking(
            Computation(
                self._session, key, load, tags, ttl, max_staleness, codec, timeout
            ).run()
        )

    def cached(
        self,
        *,
        name: str | None = None,
        key: Callable[..., str] | None = None,
        tags: Tags = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        codec: Codec[Any] = JSON,
    ) -> Callable[[Callable[P, T]], Callable[P, T]]:
        """Sends a function's calls through get_or_compute.

        The key is `name` (by default the function's), a colon and a digest of
        the arguments. `key`, and `tags` if it is callable, get the arguments.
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

    _runtime = Asyncio()

    get = _awaitable(ops.get)
    batch_get = _awaitable(ops.batch_get)
    set = _awaitable(ops.set)
    delete = _awaitable(ops.delete)
    touch = _awaitable(ops.touch)
    increment = _awaitable(ops.increment)
    release_lease = _awaitable(ops.release_lease)
    add_dependency = _awaitable(ops.add_dependency)
    add_tag = _awaitable(ops.add_tag)
    invalidate_tag = _awaitable(ops.invalidate_tag)
    invalidate_namespace = _awaitable(ops.invalidate_namespace)
    flush = _awaitable(ops.flush)
    get_versions = _awaitable(ops.get_versions)
    query_dimension = _awaitable(ops.query_dimension)
    batch = _awaitable(ops.batch)
    inspect = _awaitable(ops.inspect)
    get_stats = _awaitable(ops.get_stats)

    async def get_or_compute(
        self,
        key: str,
        loader: Callable[[], Awaitable[T]],
        tags: Iterable[str] = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        *,
        codec: Codec[T] = JSON,
        timeout: Seconds | None = None,
    ) -> T:
        """As Client.get_or_compute. Tasks that the loader starts are tracked too."""
        return await Computation(
            self._session, key, loader, tags, ttl, max_staleness, codec, timeout
        ).run()

    def cached(
        self,
        *,
        name: str | None = None,
        key: Callable[..., str] | None = None,
        tags: Tags = (),
        ttl: Seconds | None = None,
        max_staleness: Seconds | None = None,
        codec: Codec[Any] = JSON,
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
                )

            names.attach(wrapper)
            return wrapper

        return decorate

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
