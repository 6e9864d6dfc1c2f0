"""get_or_compute_many: one read, one load and one write, without leases."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Generic, TypeVar

from . import _splitting, _tracking
from ._codec import UNDECODABLE, encode_checked
from ._errors import CacheError, status_code
from ._filling import Filling, excuse_read, excuse_store, removal_of
from ._operations import read_many
from ._options import Tags, names
from .v1 import cache_pb2 as pb

T = TypeVar("T")


class ManyComputation(Generic[T]):
    """One call of get_or_compute_many."""

    def __init__(
        self,
        filling: Filling[T],
        keys: Iterable[str],
        loader: Callable[[list[str]], Awaitable[Mapping[str, T]]],
        tags: Tags,
    ) -> None:
        self._filling, self._session = filling, filling.session
        self._keys = list(dict.fromkeys(names("keys", keys)))
        self._loader = loader
        self._tags = tags if callable(tags) else names("tags", tags)
        self._values: dict[str, T] = {}
        # Of the keys that missed.
        self._tokens: dict[str, str] = {}
        # Of the values that are the cache's own.
        self._versions: dict[str, int] = {}

    async def run(self) -> dict[str, T]:
        for key in self._keys:
            _tracking.check_not_computing(self._session, key)
        outer = _tracking.begin_read(self._session)
        try:
            try:
                await self._read_replacing_garbage()
            except CacheError as error:
                excuse_read(self._keys[0], error)
            if missing := [key for key in self._keys if key not in self._values]:
                await self._fill(missing)
            return {key: self._values[key] for key in self._keys if key in self._values}
        finally:
            if outer:
                outer.end_read((key, self._versions.get(key)) for key in self._keys)

    async def _read_replacing_garbage(self) -> None:
        if removals := await self._read(self._keys):
            await self._set_all(removals)
            await self._read([removal.key for removal in removals])

    async def _read(self, keys: list[str]) -> list[pb.SetRequest]:
        """Returns what would remove the values that do not decode."""
        removals = []
        for start in range(0, len(keys), _splitting.MAX_ITEMS):
            part = keys[start : start + _splitting.MAX_ITEMS]
            reads = await read_many(
                self._session,
                pb.BatchGetRequest(keys=part),
                self._filling.source_time,
                self._filling.timeout,
            )
            for key, read in zip(part, reads, strict=True):
                if not read.found:
                    self._tokens[key] = read.fill_token
                elif (value := self._filling.decode(key, read)) is UNDECODABLE:
                    removals.append(removal_of(key, read))
                else:
                    self._values[key], self._versions[key] = value, read.version
        return removals

    async def _fill(self, missing: list[str]) -> None:
        filling = self._filling
        fill = _tracking.Fill(self._session, frozenset(missing), filling.source_time)
        loaded = await fill.run(lambda: self._loader(missing.copy()))
        if not isinstance(loaded, Mapping):
            raise TypeError(
                f"the loader must return a dict, got {type(loaded).__name__}"
            )
        requests = []
        for key in filter(loaded.__contains__, missing):
            self._values[key] = loaded[key]
            data = encode_checked(filling.codec, loaded[key])
            if fill.storable and key in self._tokens:
                tags = (
                    names("tags", self._tags(key))
                    if callable(self._tags)
                    else self._tags
                )
                requests.append(
                    filling.set_request(key, data, tags, self._tokens[key], fill)
                )
        if requests:
            await self._store(requests)

    async def _store(self, requests: list[pb.SetRequest]) -> None:
        try:
            results = await self._set_all(requests)
        except CacheError as error:
            return excuse_store(requests[0], error)
        for request, result in zip(requests, results, strict=True):
            if result.HasField("error"):
                code = status_code(result.error.code)
                excuse_store(request, CacheError(code, result.error.message))
            elif result.set.outcome == pb.SET_OUTCOME_STORED:
                self._versions[request.key] = result.set.version

    async def _set_all(self, requests: list[pb.SetRequest]) -> list[pb.OperationResult]:
        deadline = self._session.deadline(self._filling.timeout)
        caller = await self._session.caller(deadline)
        operations = [pb.Operation(set=request) for request in requests]
        return await _splitting.run_unordered(caller, operations, deadline)
