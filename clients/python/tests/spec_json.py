"""Groups and specs from the JSON of clients/testdata/key_ring_vectors.json."""

from depcache import Group, KeySpec


def group_from(given):
    name, index = given["name"], given.get("index")
    staleness = given.get("max_staleness_ms", 0) / 1000
    match given["kind"]:
        case "constant":
            return Group.constant(name, index, version=given["version"])
        case "delayed":
            return Group.delayed(name, index, max_staleness=staleness)
        case "namespace":
            return Group.namespace(name, index, max_staleness=staleness)
    return Group(name, index)


def spec_from(given):
    parent = spec_from(given["parent"]) if "parent" in given else None
    groups = tuple(map(group_from, given["groups"]))
    return KeySpec(given["name"], given.get("id"), groups, parent)
