"""What several suites do to a cluster."""

import contextlib
import os
import subprocess
import threading
from concurrent import futures
from pathlib import Path

import grpc

from depcache import proto

ROOT = "/depcache/default/"
KEYS = [f"k{i}" for i in range(300)]


def store(node, value=b"", tags=(), keys=KEYS):
    """Returns the items' versions."""
    sets = [{"set": {"key": key, "value": value, "tags": tags}} for key in keys]
    results = node.call("Batch", proto.BatchRequest(operations=sets)).results
    return [result.set.version for result in results]


def values(node, keys=KEYS):
    answer = node.call("BatchGet", proto.BatchGetRequest(keys=keys))
    results = zip(keys, answer.results, strict=True)
    return {key: result.value for key, result in results if result.found}


def own_keys(node, keys=KEYS):
    """Those of the stored keys whose reading raises the member's own hits."""
    own, hits = [], node.client.get_stats().hits
    for key in keys:
        values(node, [key])
        before, hits = hits, node.client.get_stats().hits
        own += [key] * (hits - before)
    return own


def invalidate_many(node, count, now_and_then=lambda: None):
    """Returns the versions of a sample of the tags."""
    sample = {}
    for first in range(0, count, 10_000):
        tags = [f"t{i}" for i in range(first, min(first + 10_000, count))]
        versions = node.client.invalidate_tag(*tags)
        sample |= list(zip(tags, versions, strict=True))[:: 1 + count // 200]
        if first % 110_000 == 100_000:
            now_and_then()
    return sample


def versions_of(node, tags):
    return dict(zip(tags, node.client.get_versions(tags).tag_versions, strict=True))


def names_in(etcd):
    records = etcd.keys(ROOT + "l/")
    logged = sum(int(key.rpartition("-")[2]) for key in records)
    return logged + len(etcd.keys(ROOT + "v/"))


def revoke_lease(etcd, node):
    words = etcd.ctl("get", "--prefix", ROOT + "c/member/").stdout.split()
    lease = int(words[words.index(node.advertised) - 1].rpartition("/")[2])
    assert etcd.ctl("lease", "revoke", f"{lease:x}").returncode == 0


def addresses(nodes):
    return ",".join(node.address for node in nodes)


def cli(nodes, *arguments, code=0):
    done = subprocess.run(
        [os.environ["DEPCACHE_CLI"], *arguments],
        env={"DEPCACHE_SERVER": addresses(nodes)},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert done.returncode == code, done.stderr
    return done


def history_command(nodes, *flags):
    """The history checker on both ports, with graphs that span the members."""
    return [
        Path(os.environ["DEPCACHED"]).with_name("depcache-history"),
        *("--grpc", addresses(nodes)),
        *("--memcached", ",".join(node.text for node in nodes)),
        *("--across-slots", *flags),
    ]


def format_of(etcd):
    return int(etcd.ctl("get", "--print-value-only", ROOT + "c/base").stdout.split()[0])


@contextlib.contextmanager
def traffic(node):
    """Writes, invalidates and reads meanwhile. Gives the errors of those calls."""
    errors, stop = [], threading.Event()

    def run():
        while True:
            try:
                store(node, tags=["traffic"], keys=KEYS[:30])
                node.call("InvalidateTag", proto.InvalidateTagRequest(tags=["traffic"]))
                assert not values(node, KEYS[:30])
            except grpc.RpcError as error:
                errors.append(error.details())
            if stop.wait(0.05):
                return

    with futures.ThreadPoolExecutor(1) as pool:
        running = pool.submit(run)
        try:
            yield errors
        finally:
            stop.set()
        running.result()
