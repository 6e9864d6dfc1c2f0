"""The text of composite keys. clients/testdata pins it for every language."""

import enum
import hashlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Final

from ._options import Seconds, seconds


class _Supplied(enum.Enum):
    SUPPLIED = enum.auto()


# The index of a template's group, when each key gives its own.
SUPPLIED: Final = _Supplied.SUPPLIED


def _text(value: object) -> str:
    if isinstance(value, str):
        return str.__str__(value)
    if isinstance(value, int) and not isinstance(value, bool):
        return int.__repr__(value)
    raise TypeError(f"expected a str or an int, got {value!r}")


def _escape(value: object) -> str:
    data = _text(value).encode()
    return re.sub(rb"[^A-Za-z0-9_-]", lambda m: b"%%%02X" % m[0][0], data).decode()


@dataclass(frozen=True)
class Group:
    """Something whose version is part of a key: Group("user", 1234) is a tag."""

    name: str
    index: str | int | _Supplied | None = None
    max_staleness: float = 0
    pinned: str | int | None = None
    is_namespace: bool = False

    def __post_init__(self) -> None:
        if not _text(self.name):
            raise ValueError("a group's name must not be empty")
        if self.index is not None and self.index is not SUPPLIED:
            _text(self.index)

    @classmethod
    def constant(
        cls,
        name: str,
        index: str | int | _Supplied | None = None,
        *,
        version: str | int,
    ) -> "Group":
        """Has a pinned version, which is never looked up."""
        return cls(name, index, pinned=_text(version))

    @classmethod
    def delayed(
        cls,
        name: str,
        index: str | int | _Supplied | None = None,
        *,
        max_staleness: Seconds,
    ) -> "Group":
        """Keeps its old version for a while after a soft invalidation."""
        return cls(name, index, seconds("max_staleness", max_staleness))

    @classmethod
    def namespace(
        cls,
        name: str,
        index: str | int | _Supplied | None = None,
        *,
        max_staleness: Seconds = 0,
    ) -> "Group":
        """Follows the version of the namespace "name:index"."""
        return cls(
            name, index, seconds("max_staleness", max_staleness), is_namespace=True
        )

    @property
    def target(self) -> str:
        """The tag or the namespace whose version this follows."""
        name = _text(self.name)
        if not self.is_namespace:
            name = name.replace("%", "%25").replace(":", "%3A")
        return name if self.index is None else f"{name}:{self._index()}"

    def segment(self, versions: Mapping["Group", int]) -> str:
        label = _escape(self.name)
        if self.index is not None:
            label += f"={_escape(self._index())}"
        if self.pinned is not None:
            return f"{label}@c{_escape(self.pinned)}"
        return f"{'~' if self.is_namespace else ''}{label}@v{versions[self]}"

    def _index(self) -> str:
        if self.index is SUPPLIED:
            raise ValueError(f"group {self.name!r} needs an index")
        return _text(self.index)


@dataclass(frozen=True)
class KeySpec:
    """A composite key before its versions are known."""

    name: str
    id: str | int | None = None
    groups: tuple[Group, ...] = ()
    parent: "KeySpec | None" = None

    @property
    def tags(self) -> list[str]:
        """The tags of its groups and its parents', for Set or get_or_compute."""
        return sorted({g.target for g in self.versioned() if not g.is_namespace})

    def versioned(self) -> Iterator[Group]:
        if self.parent is not None:
            yield from self.parent.versioned()
        yield from (group for group in self.groups if group.pinned is None)

    def render(self, versions: Mapping[Group, int]) -> str:
        head = _escape(self.name)
        if self.id is not None:
            head += f"/{_escape(self.id)}"
        own = ":".join([head, *sorted({g.segment(versions) for g in self.groups})])
        return own if self.parent is None else f"{self.parent.render(versions)}|{own}"


@dataclass(frozen=True)
class CompositeKey:
    """A key that changes whenever one of its groups is invalidated."""

    text: str
    spec: KeySpec

    @property
    def digest(self) -> str:
        """64 hexadecimal digits, which fit memcached and an ETag."""
        return hashlib.sha256(self.text.encode()).hexdigest()

    @property
    def tags(self) -> list[str]:
        return self.spec.tags

    def __str__(self) -> str:
        return self.text
