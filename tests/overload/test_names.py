"""More names than memory could hold, and a very long dimension."""

import pytest
from overload import SEED, SLACK_MIB, sized

PER_CALL = 10_000


@pytest.mark.parametrize(
    ("name", "field"),
    [("InvalidateTag", "tags"), ("InvalidateNamespace", "namespaces")],
)
def test_distinct_invalidated_names_do_not_pile_up(start, name, field):
    target = start("--memory=16MiB")
    count = sized(200_000, 10_000_000)
    target.call("Set", key="bystander:k", value=b"v", tags=["bystander"])
    target.call("Set", key=f"{SEED}-0:k", value=b"v", tags=[f"{SEED}-0"])
    versions = []
    for first in range(0, count, PER_CALL):
        names = [f"{SEED}-{n}" for n in range(first, first + PER_CALL)]
        versions.append(target.call(name, **{field: names}).versions[0])
    assert target.call("Get", key="bystander:k").found
    assert not target.call("Get", key=f"{SEED}-0:k").found
    stored = target.call("GetVersions", **{field: [f"{SEED}-0"]})
    assert [*stored.tag_versions, *stored.namespace_versions] == versions[:1]
    assert target.call("GetStats").memory_bytes <= 16 << 20
    target.finish(16 + SLACK_MIB, f"{count} {field}")


def list_row(target, most):
    matches, token = [], ""
    for _ in range(most // PER_CALL + 2):
        page = target.call(
            "QueryDimension", first="row", page_size=PER_CALL, page_token=token
        )
        matches += page.matches
        if not (token := page.next_page_token):
            return matches
    pytest.fail("the pages never ended")


def test_a_long_dimension_is_paged_and_is_empty_after_a_flush(start):
    count = sized(50_000, 1_000_000)
    memory_mib = sized(32, 384)
    target = start(f"--memory={memory_mib}MiB")
    for first in range(0, count, PER_CALL):
        keys = (f"row.{n}" for n in range(first, first + PER_CALL))
        target.call("Batch", operations=[{"set": {"key": key}} for key in keys])
    assert sorted(map(int, list_row(target, count))) == [*range(count)]
    target.call("Flush")
    target.call("Set", key="row.new")
    assert list_row(target, count) == ["new"]
    target.finish(memory_mib + SLACK_MIB, f"a dimension of {count} keys")
