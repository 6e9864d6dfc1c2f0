"""etcd holds only the newest names, and a joiner copies the rest from a member.

DEPCACHE_SOAK_NAMES sets how many names the first test invalidates.
"""

import os
import shutil
import time
from concurrent import futures

from server_fixtures import eventually
from steps import invalidate_many, names_in, traffic, versions_of

from depcache import proto

NAMES = int(os.environ.get("DEPCACHE_SOAK_NAMES", "110000"))
# Enough for the oldest to leave etcd.
TOO_MANY = 75_000


def await_trimming(rig):
    eventually(lambda: names_in(rig.etcd) < 70_000)


def test_etcd_stays_small_and_a_joiner_gets_every_version_with_no_call_failing(rig):
    (a,) = rig.form(1)
    a.client.flush()
    a.client.invalidate_namespace("n")
    sample, held = versions_of(a, ["never"]), [0]
    sample |= invalidate_many(a, NAMES, lambda: held.append(names_in(rig.etcd)))
    inner = a.client.get_versions(namespaces=["n:1"])
    await_trimming(rig)
    with traffic(a) as errors:
        began = time.monotonic()
        b = rig.add()
        b.await_log("serving in cluster", 20 + NAMES / 10_000)
        took = time.monotonic() - began
        rig.settle()
    print(f"{NAMES} names: etcd held up to {max(held)}, a join took {took:.1f} s")
    assert not errors
    assert "copied" in b.log.read_text()
    assert versions_of(a, sample) == versions_of(b, sample) == sample
    assert b.client.get_versions(namespaces=["n:1"]) == inner

    a.stop()
    b.stop()
    b.start()
    rig.settle()
    assert versions_of(b, sample) == sample


def test_names_stay_for_a_member_that_is_behind_and_not_for_one_that_is_away(rig):
    a, b = (rig.form(1, "--cluster-lease=60s")[0] for _ in range(2))
    (away,) = rig.form(1)
    away.stop()
    b.freeze()
    with futures.ThreadPoolExecutor(10) as pool:
        for first in range(10):
            tags = [f"t{i}" for i in range(first, TOO_MANY, 10)]
            pool.submit(a.call, "InvalidateTag", proto.InvalidateTagRequest(tags=tags))
        eventually(lambda: names_in(rig.etcd) == TOO_MANY)
        a.await_log("cannot keep etcd small")
        assert names_in(rig.etcd) == TOO_MANY
        b.thaw()
    await_trimming(rig)
    away.start()
    rig.settle()
    tags = ["t0", f"t{TOO_MANY - 1}", "never"]
    versions = versions_of(a, tags)
    assert len(set(versions.values())) == 3
    assert versions_of(b, tags) == versions_of(away, tags) == versions


def test_all_versions_go_up_once_if_no_member_has_the_names(rig):
    (a,) = rig.form(1, "--cluster-lease=2s")
    sample = invalidate_many(a, TOO_MANY)
    await_trimming(rig)
    a.stop()
    shutil.rmtree(a.data)
    a.start()
    rig.settle()
    raised = versions_of(a, sample)
    assert min(raised.values()) > max(sample.values())
    (b,) = rig.form(1)
    assert versions_of(b, sample) == raised
