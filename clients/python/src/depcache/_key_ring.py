"""Named templates of composite keys, and the lookup of their versions."""

import dataclasses
from collections.abc import Iterable, Mapping

from google.protobuf.duration_pb2 import Duration

from . import _operations as ops
from ._client import AsyncClient, BaseClient, Client
from ._groups import SUPPLIED, CompositeKey, Group, KeySpec
from ._options import Seconds, duration
from ._runtime import run_blocking
from .v1 import cache_pb2 as pb


class _BaseKeyRing:
    def __init__(self, client: BaseClient, kind: type[BaseClient]) -> None:
        if not isinstance(client, kind):
            raise TypeError(f"{type(self).__name__} needs a depcache.{kind.__name__}")
        self._session = client._session
        self._templates: dict[str, tuple[Group, ...]] = {}

    def define(self, name: str, *groups: Group) -> None:
        """Adds a template, whose keys all have these groups."""
        if not name:
            raise ValueError("a template's name must not be empty")
        if self._templates.setdefault(name, groups) != groups:
            raise ValueError(f"template {name!r} is defined already")

    def spec(
        self,
        name: str,
        id: str | int | None = None,
        *,
        indexes: Mapping[str, str | int] | None = None,
        groups: Iterable[Group] = (),
        parent: KeySpec | None = None,
    ) -> KeySpec:
        """Describes a key, without a call. `indexes` is by group name."""
        if name not in self._templates:
            raise ValueError(f"no template is named {name!r}")
        given = [*self._templates[name], *groups]
        indexes = indexes or {}
        wanted = {group.name for group in given if group.index is SUPPLIED}
        if missing := sorted(group for group in wanted if indexes.get(group) is None):
            raise ValueError(f"{name!r} needs an index for group {missing[0]!r}")
        if unknown := sorted(indexes.keys() - wanted):
            raise ValueError(f"{name!r} takes no index for group {unknown[0]!r}")
        filled = tuple(
            dataclasses.replace(g, index=indexes[g.name]) if g.index is SUPPLIED else g
            for g in given
        )
        return KeySpec(name, id, filled, parent)

    async def _build(self, spec: KeySpec, timeout: Seconds | None) -> CompositeKey:
        groups = dict.fromkeys(spec.versioned())
        tags = [group for group in groups if not group.is_namespace]
        spaces = [group for group in groups if group.is_namespace]
        versions: dict[Group, int] = {}
        if groups:
            request = pb.GetVersionsRequest(
                tags=[group.target for group in tags],
                namespaces=[group.target for group in spaces],
                tag_max_staleness=_tolerances(tags),
                namespace_max_staleness=_tolerances(spaces),
            )
            found = await self._session.call(request, pb.GetVersionsResponse, timeout)
            versions.update(zip(tags, found.tag_versions, strict=True))
            versions.update(zip(spaces, found.namespace_versions, strict=True))
        return CompositeKey(spec.render(versions), spec)

    async def _invalidate(
        self, group: Group, grace: Seconds | None, timeout: Seconds | None
    ) -> int:
        if group.pinned is not None:
            raise ValueError(f"group {group.name!r} is constant")
        call = ops.invalidate_namespace if group.is_namespace else ops.invalidate_tag
        return (await call(self._session, group.target, grace=grace, timeout=timeout))[
            0
        ]


def _tolerances(groups: list[Group]) -> list[Duration]:
    return [duration("max_staleness", g.max_staleness) or Duration() for g in groups]


class KeyRing(_BaseKeyRing):
    """Builds keys that hold the versions of their groups, for other caches."""

    def __init__(self, client: Client) -> None:
        super().__init__(client, Client)

    def build(self, spec: KeySpec, *, timeout: Seconds | None = None) -> CompositeKey:
        """Looks up the versions, its parents' too, in one call."""
        return run_blocking(self._build(spec, timeout))

    def invalidate(
        self,
        group: Group,
        *,
        grace: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> int:
        """Changes every key that has the group. Returns its new version."""
        return run_blocking(self._invalidate(group, grace, timeout))


class AsyncKeyRing(_BaseKeyRing):
    """KeyRing for asyncio."""

    def __init__(self, client: AsyncClient) -> None:
        super().__init__(client, AsyncClient)

    async def build(
        self, spec: KeySpec, *, timeout: Seconds | None = None
    ) -> CompositeKey:
        """Looks up the versions, its parents' too, in one call."""
        return await self._build(spec, timeout)

    async def invalidate(
        self,
        group: Group,
        *,
        grace: Seconds | None = None,
        timeout: Seconds | None = None,
    ) -> int:
        """Changes every key that has the group. Returns its new version."""
        return await self._invalidate(group, grace, timeout)
