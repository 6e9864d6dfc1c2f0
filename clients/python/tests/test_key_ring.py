import asyncio
import json

import pytest
from server_fixtures import ROOT
from spec_json import spec_from

from depcache import SUPPLIED, AsyncKeyRing, CompositeKey, Group, KeyRing

VECTORS = json.loads((ROOT / "clients/testdata/key_ring_vectors.json").read_bytes())


@pytest.mark.parametrize("case", VECTORS["cases"], ids=lambda case: case["about"])
def test_keys_match_the_shared_vectors(case):
    spec = spec_from(case["spec"])
    versions = {
        g: case["namespace_versions" if g.is_namespace else "tag_versions"][g.target]
        for g in spec.versioned()
    }
    key = CompositeKey(spec.render(versions), spec)
    assert (key.text, key.digest) == (case["key"], case["digest"])
    assert key.tags == sorted(case["tag_versions"])


def test_a_key_changes_with_its_groups_and_its_parents(cache, aio):
    ring = KeyRing(cache)
    ring.define("page", Group.namespace("shop"))
    ring.define("row", Group("user", SUPPLIED))
    spec = ring.spec("row", 1, indexes={"user": 7}, parent=ring.spec("page"))
    shop = ring.invalidate(Group.namespace("shop"))
    user = ring.invalidate(Group("user", 7))
    assert str(ring.build(spec)) == f"page:~shop@v{shop}|row/1:user=7@v{user}"
    assert asyncio.run(AsyncKeyRing(aio).build(spec)) == ring.build(spec)


def test_only_a_delayed_group_hides_a_soft_invalidation(cache):
    ring = KeyRing(cache)
    ring.define("r", Group("a"), Group.delayed("b", max_staleness=60))
    old = cache.get_versions(["b"]).tag_versions[0]
    new, _ = cache.invalidate_tag("a", "b", grace=60)
    assert ring.build(ring.spec("r")).text == f"r:a@v{new}:b@v{old}"


def test_constants_need_no_server_and_mistakes_are_named(server, cache):
    server.kill()
    ring = KeyRing(cache)
    ring.define("fixed", Group.constant("schema", version=0))
    ring.define("row", Group("user", SUPPLIED))
    assert ring.build(ring.spec("fixed")).text == "fixed:schema@c0"
    with pytest.raises(ValueError, match="'user'"):
        ring.spec("row")
    with pytest.raises(ValueError, match="'nope'"):
        ring.spec("nope")
    with pytest.raises(ValueError, match="constant"):
        ring.invalidate(Group.constant("schema", version=0))
