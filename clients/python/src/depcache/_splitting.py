"""Sends the parts of a batch to their keys' owners, side by side."""

from collections.abc import Iterator, Sequence
from typing import Any

from ._caller import Caller
from ._errors import CacheError, malformed
from ._nodes import Node
from .v1 import cache_pb2 as pb

# The server's limit for one request.
MAX_ITEMS = 10_000
_MAX_BATCH_BYTES = 8 << 20


async def batch_get(
    caller: Caller, request: pb.BatchGetRequest, deadline: float
) -> list[pb.GetResponse]:
    # One that is too long goes whole, so that it is refused with or without a cluster.
    if not caller.router.owners or not 0 < len(request.keys) <= MAX_ITEMS:
        return list((await caller.call(request, deadline)).results)
    keys = list(request.keys)
    options = pb.BatchGetRequest()
    options.CopyFrom(request)
    options.ClearField("keys")
    parts = []
    for node, places in _by_owner(caller, keys).items():
        part = pb.BatchGetRequest(keys=[keys[i] for i in places])
        part.MergeFrom(options)
        parts.append((node, places, part))
    return _unless_failed(await _run(caller, parts, deadline))


async def batch(
    caller: Caller, request: pb.BatchRequest, deadline: float
) -> list[pb.OperationResult]:
    """Only reads are split: a change must keep its place among the others."""
    operations = request.operations
    if (
        not caller.router.owners
        or not 0 < len(operations) <= MAX_ITEMS
        or not all(operation.HasField("get") for operation in operations)
    ):
        return list((await caller.call(request, deadline)).results)
    return _unless_failed(await _run_operations(caller, operations, deadline))


async def run_unordered(
    caller: Caller, operations: Sequence[pb.Operation], deadline: float
) -> list[pb.OperationResult]:
    """For any number of operations on single keys. Failures become results."""
    return [
        as_result(result) if isinstance(result, CacheError) else result
        for result in await _run_operations(caller, operations, deadline)
    ]


def _unless_failed(results: list[Any]) -> list[Any]:
    for result in results:
        if isinstance(result, CacheError):
            raise result
    return results


async def _run_operations(
    caller: Caller, operations: Sequence[pb.Operation], deadline: float
) -> list[Any]:
    keys = [getattr(each, each.WhichOneof("kind") or "").key for each in operations]
    parts = [
        (node, run, pb.BatchRequest(operations=[operations[i] for i in run]))
        for node, places in _by_owner(caller, keys).items()
        for run in _runs_that_fit(operations, places)
    ]
    return await _run(caller, parts, deadline)


def as_result(error: CacheError) -> pb.OperationResult:
    return pb.OperationResult(
        error=pb.OperationError(code=error.code.value[0], message=error.message)
    )


def _by_owner(caller: Caller, keys: Sequence[str]) -> dict[Node | None, list[int]]:
    places: dict[Node | None, list[int]] = {}
    for i, key in enumerate(keys):
        places.setdefault(caller.router.owner_of(key), []).append(i)
    return places


def _runs_that_fit(
    operations: Sequence[pb.Operation], places: list[int]
) -> Iterator[list[int]]:
    run: list[int] = []
    total = 0
    for i in places:
        size = operations[i].ByteSize()
        if run and (len(run) == MAX_ITEMS or total + size > _MAX_BATCH_BYTES):
            yield run
            run, total = [], 0
        run.append(i)
        total += size
    yield run


async def _run(
    caller: Caller, parts: Sequence[tuple[Node | None, list[int], Any]], deadline: float
) -> list[Any]:
    """For each place, its result or the CacheError of its part."""
    results: list[Any] = [None] * sum(len(places) for _, places, _ in parts)

    async def run_part(node: Node | None, places: list[int], request: Any) -> None:
        try:
            found = (await caller.call(request, deadline, node, gathered=True)).results
            if len(found) != len(places):
                raise malformed(f"{len(found)} results for {len(places)} keys")
        except CacheError as error:
            found = [error] * len(places)
        for i, result in zip(places, found, strict=True):
            results[i] = result

    await caller.transport.gather([run_part(*part) for part in parts])
    return results
