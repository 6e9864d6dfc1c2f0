"""The RPCs. Each function becomes a method of both clients."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import zip_longest
from typing import Any

from . import _dating, _splitting
from ._codec import BYTES, UNDECODABLE, Codec, try_decode
from ._errors import OUTAGES, CacheError, status_code, timed_out
from ._options import Seconds, duration, flatten, names
from ._session import Session
from ._tracking import begin_read
from .v1 import cache_pb2 as pb

# Keys at their current versions, or keys with the versions that were read.
Dependencies = Iterable[str] | Mapping[str, int]


def dependencies(given: Dependencies) -> list[pb.Dependency]:
    if isinstance(given, Mapping):
        return [pb.Dependency(key=k, version=v) for k, v in given.items()]
    return [pb.Dependency(key=key) for key in names("depends_on", given)]


def _versions(
    keys: Iterable[str], reads: Iterable[pb.GetResponse | None]
) -> Iterator[tuple[str, int | None]]:
    """What a loader comes to depend on. A call that failed has no reads."""
    for key, read in zip_longest(keys, reads):
        yield key, read.version if read and read.found and not read.stale else None


async def get(
    session: Session,
    key: str,
    *,
    max_staleness: Seconds | None = None,
    lease: Seconds | None = None,
    source_age: Seconds | None = None,
    timeout: Seconds | None = None,
) -> pb.GetResponse:
    """Reads one key. On a miss, `found` is false and `fill_token` is set.

    The response is true even then. For just the value, see `get_value`.
    """
    source_time = _dating.source_time_of(source_age)
    if max_staleness is None and lease is None:
        request = pb.GetRequest(key=key)
    else:
        request = pb.GetRequest(
            key=key,
            max_staleness=duration("max_staleness", max_staleness),
            lease=duration("lease", lease),
        )
    read, fill = None, begin_read(session)
    try:
        if source_time is None:
            read = await session.call(request, pb.GetResponse, timeout)
        else:
            read = await _dating.get(session, request, source_time, timeout)
        return read
    finally:
        if fill:
            fill.end_read(_versions([key], [read]))


async def get_value(
    session: Session,
    key: str,
    default: Any = None,
    *,
    codec: Codec[Any] = BYTES,
    max_staleness: Seconds | None = None,
    timeout: Seconds | None = None,
) -> Any:
    """Returns the value, or `default` if the key misses or does not decode."""
    if session.copies and (copy := session.read_copy(key)):
        value = try_decode(codec, key, copy.value)
    else:
        read = await get(session, key, max_staleness=max_staleness, timeout=timeout)
        value = try_decode(codec, key, read.value) if read.found else UNDECODABLE
    return default if value is UNDECODABLE else value


async def batch_get(
    session: Session,
    keys: Iterable[str],
    *,
    max_staleness: Seconds | None = None,
    source_age: Seconds | None = None,
    timeout: Seconds | None = None,
) -> list[pb.GetResponse]:
    """Reads up to 10,000 keys, and answers in their order."""
    source_time = _dating.source_time_of(source_age)
    request = pb.BatchGetRequest(
        keys=names("keys", keys),
        max_staleness=duration("max_staleness", max_staleness),
    )
    reads: list[pb.GetResponse] = []
    fill = begin_read(session)
    try:
        reads = await read_many(session, request, source_time, timeout)
        return reads
    finally:
        if fill:
            fill.end_read(_versions(request.keys, reads))


async def read_many(
    session: Session,
    request: pb.BatchGetRequest,
    source_time: float | None,
    timeout: Seconds | None,
) -> list[pb.GetResponse]:
    """Asks the server for the keys that have no copy."""
    if not session.copies or not 0 < len(request.keys) <= _splitting.MAX_ITEMS:
        return await _dating.batch_get(session, request, source_time, timeout)
    copies = [(key, session.find_copy(key)) for key in request.keys]
    far: list[pb.GetResponse] = []
    if missing := [key for key, copy in copies if copy is None]:
        rest = pb.BatchGetRequest(keys=missing)
        if request.HasField("max_staleness"):
            rest.max_staleness.CopyFrom(request.max_staleness)
        far = await _dating.batch_get(session, rest, source_time, timeout)
    answers = iter(far)
    return [copy.as_read() if copy else next(answers) for _, copy in copies]


async def set(
    session: Session,
    key: str,
    value: bytes,
    *,
    ttl: Seconds | None = None,
    tags: Iterable[str] = (),
    depends_on: Dependencies = (),
    mode: pb.SetMode = pb.SET_MODE_UNSPECIFIED,
    if_version: int = 0,
    fill_token: str = "",
    flags: int = 0,
    timeout: Seconds | None = None,
) -> pb.SetResponse:
    """Stores a value. A refusal is no error: see the response's `outcome`."""
    if not isinstance(value, bytes):
        raise TypeError(f"value must be bytes, got {type(value).__name__}")
    request = pb.SetRequest(
        key=key,
        value=value,
        ttl=duration("ttl", ttl),
        tags=names("tags", tags),
        depends_on=dependencies(depends_on),
        mode=mode,
        if_version=if_version,
        fill_token=fill_token,
        flags=flags,
    )
    return await session.call(request, pb.SetResponse, timeout)


async def delete(session: Session, key: str, *, timeout: Seconds | None = None) -> bool:
    """Removes a key and kills its dependents. Returns whether it was live."""
    request = pb.DeleteRequest(key=key)
    return bool((await session.insist(request, timeout, keep=False)).found)


async def touch(
    session: Session, key: str, ttl: Seconds | None, *, timeout: Seconds | None = None
) -> bool:
    """Replaces a TTL; None removes it. Returns whether the key was live."""
    request = pb.TouchRequest(key=key, ttl=duration("ttl", ttl))
    return (await session.call(request, pb.TouchResponse, timeout)).found


async def increment(
    session: Session, key: str, delta: int = 1, *, timeout: Seconds | None = None
) -> int | None:
    """Adds to a decimal value. Returns the sum, or None if the key is not live."""
    request = pb.IncrementRequest(key=key, delta=delta)
    response = await session.call(request, pb.IncrementResponse, timeout)
    return response.value if response.found else None


async def release_lease(
    session: Session,
    key: str,
    fill_token: str,
    *,
    failed: bool = False,
    timeout: Seconds | None = None,
) -> bool:
    """Gives up a lease. Returns whether the token still held it.

    With `failed`, those who wait for the value are told to load it themselves.
    """
    request = pb.ReleaseLeaseRequest(key=key, fill_token=fill_token, failed=failed)
    return (await session.call(request, pb.ReleaseLeaseResponse, timeout)).released


async def extend_lease(
    session: Session,
    key: str,
    fill_token: str,
    lease: Seconds,
    *,
    timeout: Seconds | None = None,
) -> bool:
    """Makes a lease last `lease` from now. Returns whether the token still held it."""
    request = pb.ExtendLeaseRequest(
        key=key, fill_token=fill_token, lease=duration("lease", lease)
    )
    return (await session.call(request, pb.ExtendLeaseResponse, timeout)).extended


async def add_dependency(
    session: Session,
    key: str,
    depends_on: Dependencies,
    *,
    timeout: Seconds | None = None,
) -> None:
    """Makes a live key depend on other live keys, all or none."""
    request = pb.AddDependencyRequest(key=key, depends_on=dependencies(depends_on))
    await session.call(request, pb.AddDependencyResponse, timeout)


async def add_tag(
    session: Session, key: str, tags: Iterable[str], *, timeout: Seconds | None = None
) -> None:
    """Adds tags to a live key."""
    request = pb.AddTagRequest(key=key, tags=names("tags", tags))
    await session.call(request, pb.AddTagResponse, timeout)


async def invalidate_tag(
    session: Session,
    *tags: str | Iterable[str],
    grace: Seconds | None = None,
    timeout: Seconds | None = None,
) -> list[int]:
    """Kills the items with any of the tags, durably. Returns the new versions."""
    request = pb.InvalidateTagRequest(
        tags=flatten("tags", tags), grace=duration("grace", grace)
    )
    return list((await session.insist(request, timeout, keep=True)).versions)


async def invalidate_namespace(
    session: Session,
    *namespaces: str | Iterable[str],
    grace: Seconds | None = None,
    timeout: Seconds | None = None,
) -> list[int]:
    """Kills the keys in the namespaces, durably. Returns the new versions."""
    request = pb.InvalidateNamespaceRequest(
        namespaces=flatten("namespaces", namespaces), grace=duration("grace", grace)
    )
    return list((await session.insist(request, timeout, keep=True)).versions)


async def flush(session: Session, *, timeout: Seconds | None = None) -> None:
    """Kills everything, durably."""
    await session.insist(pb.FlushRequest(), timeout, keep=True)


async def get_versions(
    session: Session,
    tags: Iterable[str] = (),
    namespaces: Iterable[str] = (),
    *,
    max_staleness: Seconds | None = None,
    timeout: Seconds | None = None,
) -> pb.GetVersionsResponse:
    """Reads the durable versions of tags and namespaces."""
    request = pb.GetVersionsRequest(
        tags=names("tags", tags),
        namespaces=names("namespaces", namespaces),
        max_staleness=duration("max_staleness", max_staleness),
    )
    return await session.call(request, pb.GetVersionsResponse, timeout)


async def query_dimension(
    session: Session,
    *,
    first: str | None = None,
    second: str | None = None,
    page_size: int = 0,
    page_token: str = "",
    timeout: Seconds | None = None,
) -> pb.QueryDimensionResponse:
    """Lists one page of the keys "<first>.*" or "*.<second>"."""
    if (first is None) == (second is None):
        raise ValueError("give exactly one of first and second")
    request = pb.QueryDimensionRequest(
        first=first, second=second, page_size=page_size, page_token=page_token
    )
    return await session.call(request, pb.QueryDimensionResponse, timeout)


async def batch(
    session: Session,
    operations: Iterable[pb.Operation],
    *,
    timeout: Seconds | None = None,
) -> list[pb.OperationResult]:
    """Runs operations in order. One that fails has `error` in its result."""
    request = pb.BatchRequest(operations=operations)
    results: list[pb.OperationResult] = []
    deadline = session.deadline(timeout)
    # What counts for each operation if no results come.
    failure = _splitting.as_result(timed_out())
    fill = begin_read(session) if any(map(_is_read, request.operations)) else None
    versions: list[tuple[str, int | None]] = []
    try:
        results = await _splitting.batch(
            await session.caller(deadline), request, deadline
        )
        return results
    except CacheError as error:
        failure = _splitting.as_result(error)
        raise
    finally:
        for i, operation in enumerate(request.operations):
            result = results[i] if results else failure
            kind = operation.WhichOneof("kind") or ""
            if (
                kind.startswith("invalidate_")
                and status_code(result.error.code) in OUTAGES
            ):
                session.process().courier.keep(getattr(operation, kind))
            if fill and kind == "get":
                versions += _versions([operation.get.key], [result.get])
            elif fill:
                versions += _versions(
                    operation.batch_get.keys, result.batch_get.results
                )
        if fill:
            fill.end_read(versions)


def _is_read(operation: pb.Operation) -> bool:
    return operation.WhichOneof("kind") in ("get", "batch_get")


async def inspect(
    session: Session,
    key: str,
    *,
    depth: int = 0,
    max_edges: int = 0,
    timeout: Seconds | None = None,
) -> pb.InspectResponse:
    """Explains a key's state and edges, and why it is gone if it died recently."""
    request = pb.InspectRequest(key=key, depth=depth, max_edges=max_edges)
    return await session.call(request, pb.InspectResponse, timeout)


async def list_keys(
    session: Session,
    *,
    prefix: str = "",
    tag: str = "",
    details: bool = False,
    page_size: int = 0,
    page_token: str = "",
    timeout: Seconds | None = None,
) -> pb.ListKeysResponse:
    """Lists one page of the live keys. Even an empty page may have a next one."""
    request = pb.ListKeysRequest(
        prefix=prefix,
        tag=tag,
        details=details,
        page_size=page_size,
        page_token=page_token,
    )
    return await session.call(request, pb.ListKeysResponse, timeout)


async def get_top(
    session: Session, *, limit: int = 0, timeout: Seconds | None = None
) -> pb.GetTopResponse:
    """Reads the hottest and largest keys, and the tags most often invalidated.

    A call starts the sampling, so the first finds no rates.
    """
    return await session.call(pb.GetTopRequest(limit=limit), pb.GetTopResponse, timeout)


async def get_stats(
    session: Session, *, timeout: Seconds | None = None
) -> pb.GetStatsResponse:
    """Reads the server's counters."""
    return await session.call(pb.GetStatsRequest(), pb.GetStatsResponse, timeout)


async def get_slots(
    session: Session, *, timeout: Seconds | None = None
) -> pb.GetSlotsResponse:
    """Reads which member of a cluster owns each slot."""
    return await session.call(pb.GetSlotsRequest(), pb.GetSlotsResponse, timeout)
