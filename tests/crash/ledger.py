"""What one client was told, and the checks that a restarted server still agrees."""

import random
from typing import NamedTuple

from depcache.v1 import cache_pb2 as pb


class Item(NamedTuple):
    value: bytes
    version: int
    tag: str
    parent: str | None


class Sequence:
    """The versions that a data directory has given out, to any client."""

    def __init__(self):
        self.seen = set()
        self.floor = 0

    def add(self, version):
        assert version > self.floor, f"{version} is not past an earlier run's"
        assert version not in self.seen, f"{version} was given out twice"
        self.seen.add(version)

    def next_run(self):
        self.floor = max(self.seen, default=self.floor)
        self.seen.clear()


class Ledger:
    """Its names start with `client`, so several can work on one server at once."""

    def __init__(self, client, seed, name_versions, item_versions, counts):
        self.random = random.Random(seed)
        self.tags = [f"{client}-tag{i}" for i in range(8)]
        self.namespaces = [f"{client}-space{i}" for i in range(6)]
        self.keys = [f"{space}:{i}" for space in self.namespaces for i in range(4)]
        self.name_versions = name_versions
        self.item_versions = item_versions
        self.counts = counts
        self.versions = {}
        # The names of an invalidation that got no answer.
        self.in_doubt = []
        self.live = {}

    def step(self, server):
        kinds = [self._set, self.delete, self.invalidate_tags, self._invalidate_space]
        self.random.choices(kinds, weights=[16, 1, 2, 2])[0](server)

    def _bury(self, is_dead):
        """Removes the items that `is_dead` picks, and all that depend on them."""
        dead = {key for key, item in self.live.items() if is_dead(key, item)}
        while dead:
            self.live = {k: item for k, item in self.live.items() if k not in dead}
            dead = {key for key, item in self.live.items() if item.parent in dead}

    def _set(self, server):
        key, tag = self.random.choice(self.keys), self.random.choice(self.tags)
        self._bury(lambda other, _: other == key)
        parent = self.random.choice([None, *self.live])
        value = self.random.randbytes(16)
        depends_on = [{"key": parent}] if parent else []
        stored = server.call(
            "Set", key=key, value=value, tags=[tag], depends_on=depends_on
        )
        assert stored.outcome == pb.SET_OUTCOME_STORED, stored
        self.item_versions.add(stored.version)
        self.live[key] = Item(value, stored.version, tag, parent)
        self.counts["sets"] += 1

    def delete(self, server, key=None):
        key = key or self.random.choice(self.keys)
        self._bury(lambda other, _: other == key)
        server.call("Delete", key=key)

    def invalidate_tags(self, server):
        tags = self.in_doubt = self.random.sample(self.tags, 2)
        self._bury(lambda _, item: item.tag in tags)
        self._acknowledge(server.call("InvalidateTag", tags=tags).versions[0])

    def _invalidate_space(self, server):
        spaces = self.in_doubt = [self.random.choice(self.namespaces)]
        self._bury(lambda key, _: key.split(":")[0] in spaces)
        answer = server.call("InvalidateNamespace", namespaces=spaces)
        self._acknowledge(answer.versions[0])

    def _acknowledge(self, version):
        self.name_versions.add(version)
        for name in self.in_doubt:
            assert version > self.versions[name], f"{name} went back"
            self.versions[name] = version
        self.in_doubt = []
        self.counts["invalidations"] += 1

    def note_flush(self, version):
        self.versions = dict.fromkeys(self.versions, version)
        self.live = {}

    def check_versions(self, server):
        """Each is as acknowledged. An unanswered call acted whole or not at all."""
        answer = server.call("GetVersions", tags=self.tags, namespaces=self.namespaces)
        versions = [*answer.tag_versions, *answer.namespace_versions]
        shown = dict(zip(self.tags + self.namespaces, versions, strict=True))
        if not self.versions:
            self.versions = shown
        elif any(shown[name] != self.versions[name] for name in self.in_doubt):
            self._acknowledge(shown[self.in_doubt[0]])
            self.counts["invalidations"] -= 1
            self.counts["unanswered invalidations that took effect"] += 1
        self.in_doubt = []
        assert shown == self.versions, f"expected versions {self.versions}, got {shown}"

    def check_items(self, server, warm):
        """A start brings back exactly the live items or, unless `warm`, none."""
        results = server.call("BatchGet", keys=self.keys).results
        found = {
            key: (result.value, result.version)
            for key, result in zip(self.keys, results, strict=True)
            if result.found
        }
        if not found and not warm:
            self.live = {}
        live = {key: (item.value, item.version) for key, item in self.live.items()}
        assert found == live, f"expected items {live}, got {found}"
        self.counts["items restored"] += len(found)
