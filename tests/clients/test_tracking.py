"""What a loader reads becomes the dependencies of its value."""

import pytest


def dependencies(witness, key):
    assert witness.get(key).found
    return sorted(each.key for each in witness.inspect(key).dependencies.listed)


def test_nested_loaders_die_with_what_the_innermost_read(client, witness, n):
    page = client.load(n.page)
    row = page.inside.load(n.row)
    row.inside.load(n.price, tags=[n.t]).finish("42")
    row.finish("row")
    page.finish("page")
    assert dependencies(witness, n.page) == [n.row]
    assert dependencies(witness, n.row) == [n.price]
    witness.invalidate_tag(n.t)
    assert not witness.get(n.page).found


def test_every_kind_of_read_is_a_dependency(client, witness, n):
    for key in n.a, n.b, n.c, n.d:
        witness.set(key, b"v")
    page = client.load(n.page)
    page.inside.get(key=n.a)
    page.inside.batch_get(keys=[n.a, n.b])
    page.inside.get_or_compute(key=n.c)
    page.inside.start("get_or_compute_many", keys=[n.d, n.e]).loader().finish(
        {n.e: "v"}
    )
    page.finish("page")
    assert dependencies(witness, n.page) == [n.a, n.b, n.c, n.d, n.e]


def test_what_a_loader_of_many_reads_is_a_dependency_of_each(client, witness, n):
    witness.set(n.base, b"v")
    call = client.start("get_or_compute_many", keys=[n.a, n.b]).loader()
    call.inside.get(key=n.base)
    call.finish({n.a: "v", n.b: "v"})
    assert dependencies(witness, n.a) == dependencies(witness, n.b) == [n.base]


def test_a_loader_of_many_that_reads_one_of_its_keys_leaves_nothing_stale(
    client, witness, n
):
    call = client.start("get_or_compute_many", keys=[n.a, n.b]).loader()
    witness.set(n.a, b"old")
    call.inside.get(key=n.a)
    call.finish({n.b: "from old"})
    witness.set(n.a, b"new")
    assert not witness.get(n.b).found


def test_other_reads_are_no_dependencies(client, new_client, witness, n):
    witness.set(n.mine, b"v")
    page, neighbour = client.load(n.page), client.load(n.neighbour)
    page.inside.get(key=n.absent, untracked=True)
    new_client().within(page).get(key=n.absent)
    client.get(key=n.absent)
    neighbour.inside.get(key=n.absent)
    page.inside.get(key=n.mine)
    page.finish("page")
    neighbour.finish("neighbour")
    assert dependencies(witness, n.page) == [n.mine]


def a_miss(loader, witness, n):
    loader.get(key=n.absent)


def a_miss_in_a_batch(loader, witness, n):
    loader.batch(operations=[{"op": "get", "key": n.absent}])


def a_stale_hit(loader, witness, n):
    witness.set(n.k, b"v", tags=[n.t])
    witness.invalidate_tag(n.t, grace=60)
    assert loader.get(key=n.k, max_staleness_ms=60_000)["stale"]


def a_failed_read(loader, witness, n):
    assert loader.start("get", key="k" * 1025).code() != "OK"


def a_key_that_then_changes(loader, witness, n):
    witness.set(n.k, b"old")
    loader.get(key=n.k)
    witness.set(n.k, b"new")


def two_versions_of_a_key(loader, witness, n):
    a_key_that_then_changes(loader, witness, n)
    loader.get(key=n.k)


def a_refused_fill(loader, witness, n):
    inner = loader.load(n.k)
    witness.set(n.k, b"new")
    inner.finish("old")


def a_failed_loader(loader, witness, n):
    inner = loader.load(n.k)
    inner.fail()
    assert inner.code() == "LOADER"


def a_key_that_a_loader_of_many_left_out(loader, witness, n):
    assert loader.start("get_or_compute_many", keys=[n.k]).loader().finish({}) == {}


@pytest.mark.parametrize(
    "read",
    [
        a_miss,
        a_miss_in_a_batch,
        a_stale_hit,
        a_failed_read,
        a_key_that_then_changes,
        two_versions_of_a_key,
        a_refused_fill,
        a_failed_loader,
        a_key_that_a_loader_of_many_left_out,
    ],
)
def test_nothing_is_stored_that_was_built_from(client, witness, n, read):
    page = client.load(n.page)
    row = page.inside.load(n.row)
    read(row.inside, witness, n)
    assert (row.finish("row"), page.finish("page")) == ("row", "page")
    assert not witness.get(n.row).found and not witness.get(n.page).found


def test_computing_a_key_inside_its_own_loader_is_an_error(new_client, n):
    page = new_client(max_wait_ms=600_000).load(n.page)
    row = page.inside.load(n.row)
    assert row.inside.start("get_or_compute", key=n.page).code() != "OK"
    assert (row.finish("row"), page.finish("page")) == ("row", "page")
