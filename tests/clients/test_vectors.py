"""The bytes that all clients must agree on."""

import hashlib
import json
import re

import pytest
from server_fixtures import ROOT


def cases(name):
    return json.loads((ROOT / "clients/testdata" / name).read_bytes())["cases"]


def test_slots_match_the_vectors(client):
    expected = {case["key"]: case["slot"] for case in cases("slot_vectors.json")}
    assert {key: client.slot(key=key) for key in expected} == expected


def test_composite_keys_match_the_vectors(client, witness):
    for case in cases("key_ring_vectors.json"):
        # The server cannot be given the versions of the case, so its own take their
        # place. Each name has another, which shows that the right one was read.
        actual = {}
        for tag, version in case["tag_versions"].items():
            [actual[version]] = witness.invalidate_tag(tag)
        for space, version in case["namespace_versions"].items():
            [actual[version]] = witness.invalidate_namespace(space)
        key = re.sub(
            r"@v(\d+)",
            lambda match, actual=actual: f"@v{actual[int(match[1])]}",
            case["key"],
        )
        assert client.ring_key(spec=case["spec"]) == {
            "key": key,
            "digest": hashlib.sha256(key.encode()).hexdigest(),
            "tags": sorted(case["tag_versions"]),
        }, case["about"]


@pytest.mark.parametrize(("kind", "mark"), [("standard", ""), ("namespace", "~")])
def test_invalidating_a_group_changes_its_keys(client, n, kind, mark):
    group = {"kind": kind, "name": n.user, "index": "7"}
    spec = {"name": "r", "groups": [group]}
    before = client.ring_key(spec=spec)["key"]
    version = client.ring_invalidate(group=group)
    assert (
        before != client.ring_key(spec=spec)["key"] == f"r:{mark}{n.user}=7@v{version}"
    )


def test_only_a_delayed_group_hides_a_soft_invalidation(client, relay, witness, n):
    [old] = witness.invalidate_tag(n.b)
    new, _ = witness.invalidate_tag(n.a, n.b, grace=60)
    groups = [
        {"kind": "standard", "name": n.a},
        {"kind": "delayed", "name": n.b, "max_staleness_ms": 60_000},
    ]
    key = client.ring_key(spec={"name": "r", "groups": groups})["key"]
    assert key == f"r:{n.a}@v{new}:{n.b}@v{old}"
    assert relay.count(n.prefix) == 1


def test_constant_groups_need_no_server(client, relay):
    relay.cut()
    groups = [{"kind": "constant", "name": "layout", "version": "2"}]
    assert client.ring_key(spec={"name": "r", "groups": groups})["key"] == "r:layout@c2"
