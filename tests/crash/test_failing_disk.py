"""The real server on a disk that really refuses its writes."""

import errno
import re
import resource
import shutil
import subprocess
import urllib.request
from pathlib import Path

import grpc
import pytest
from daemon import Daemon, wait_until

KEYS = ["tagged", "dependent", "space:key", "bystander"]


class FullDisk:
    cause = "No space left on device"

    def __init__(self, folder):
        self.data_dir = folder / "data"
        self.filler = folder / "filler"

    def fail(self, _server):
        with (
            self.filler.open("ab", buffering=0) as file,
            pytest.raises(OSError) as error,
        ):
            for _ in range(1000):
                file.write(bytes(1 << 20))
        assert error.value.errno == errno.ENOSPC

    def heal(self, _server):
        self.filler.unlink()


class RefusingDisk:
    """Every write to a file fails with an error that is not ENOSPC."""

    cause = "File too large"

    def __init__(self, folder):
        self.data_dir = folder / "data"
        self.limits = resource.getrlimit(resource.RLIMIT_FSIZE)

    def fail(self, server):
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (0, self.limits[1]))

    def heal(self, server):
        if server.process.poll() is None:
            resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, self.limits)


@pytest.fixture
def full_disk(tmp_path):
    """A small tmpfs, in a mount namespace that ends with the test."""
    if not shutil.which("unshare"):
        pytest.skip("needs unshare")
    script = 'mount -t tmpfs -o size=24m tmpfs "$0" && echo mounted && exec cat'
    with subprocess.Popen(
        ["unshare", "--map-root-user", "--mount", "sh", "-c", script, tmp_path],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
    ) as holder:
        if not holder.stdout.readline():
            pytest.skip("may not mount a file system here")
        yield FullDisk(Path(f"/proc/{holder.pid}/root{tmp_path}"))


@pytest.fixture
def refusing_disk(tmp_path):
    return RefusingDisk(tmp_path)


@pytest.fixture(params=["full_disk", "refusing_disk"])
def disk(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def server(disk):
    with Daemon(disk.data_dir, "--metrics-listen=127.0.0.1:0") as server:
        server.connect()
        server.call("Set", key="tagged", tags=["tag"])
        server.call("Set", key="dependent", depends_on=[{"key": "tagged"}])
        server.call("Set", key="space:key")
        server.call("Set", key="bystander")
        yield server


def live(server):
    results = server.call("BatchGet", keys=KEYS).results
    return [key for key, result in zip(KEYS, results, strict=True) if result.found]


def versions(server):
    answer = server.call("GetVersions", tags=["tag"], namespaces=["space"])
    return answer.tag_versions[0], answer.namespace_versions[0]


def metric(server, name):
    url = re.search(r"metrics at (\S+)", server.log)[1]
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(url) as page:
        return float(re.search(rf"^{name} (\S+)", page.read().decode(), re.M)[1])


def expect_unavailable(server, disk, method, **fields):
    with pytest.raises(grpc.RpcError) as error:
        server.call(method, **fields)
    assert error.value.code() == grpc.StatusCode.UNAVAILABLE
    assert "took effect but is not durable" in error.value.details()
    assert disk.cause in error.value.details()


def invalidate_while_failing(server, disk):
    disk.fail(server)
    # More than the last page of the log has room for.
    padding = [f"{i:01000}" for i in range(100)]
    expect_unavailable(server, disk, "InvalidateTag", tags=["tag", *padding])
    expect_unavailable(server, disk, "InvalidateNamespace", namespaces=["space"])


def wait_for_recovery(server):
    wait_until(lambda: not server.call("GetStats").disk_failing, pause=0.01)


def test_invalidations_act_in_memory_and_all_else_goes_on(server, disk):
    before = versions(server)
    invalidate_while_failing(server, disk)
    assert live(server) == ["bystander"]
    assert min(versions(server)) > max(before)
    server.call("Set", key="tagged", tags=["tag"])
    assert live(server) == ["tagged", "bystander"]
    expect_unavailable(server, disk, "Flush")
    assert live(server) == []


def test_stats_metrics_and_the_log_show_the_failure_and_its_end(server, disk):
    assert metric(server, "depcache_disk_healthy") == 1
    invalidate_while_failing(server, disk)
    stats = server.call("GetStats")
    assert stats.disk_failing and stats.disk_write_errors > 0
    assert metric(server, "depcache_disk_healthy") == 0
    assert metric(server, "depcache_disk_write_errors_total") > 0
    wait_until(lambda: disk.cause in server.log)
    disk.heal(server)
    wait_for_recovery(server)
    assert metric(server, "depcache_disk_healthy") == 1
    wait_until(lambda: "has recovered" in server.log)
    assert server.log.count("not durable") == 1


def test_it_recovers_by_itself_each_time_and_writes_what_it_owed(server, disk):
    for _ in range(3):
        invalidate_while_failing(server, disk)
        shown = versions(server)
        disk.heal(server)
        wait_for_recovery(server)
    assert server.call("InvalidateTag", tags=["other"]).versions[0] > max(shown)
    server.kill()
    with Daemon(disk.data_dir) as restarted:
        assert versions(restarted.connect()) == shown


def test_a_snapshot_saved_once_the_disk_is_back_revives_nothing(server, disk):
    invalidate_while_failing(server, disk)
    shown = versions(server)
    disk.heal(server)
    assert server.stop() == 0
    with Daemon(disk.data_dir) as restarted:
        assert live(restarted.connect()) == ["bystander"]
        assert versions(restarted) == shown


def test_a_stop_on_a_failing_disk_says_so_and_no_older_snapshot_helps(server, disk):
    assert server.stop() == 0
    snapshot = (disk.data_dir / "snapshot").read_bytes()
    with Daemon(disk.data_dir) as warm:
        assert live(warm.connect()) == KEYS
        invalidate_while_failing(warm, disk)
        shown = versions(warm)
        assert warm.stop() == 1
    assert "cannot save the snapshot" in warm.log
    assert "some invalidations are not on disk" in warm.log
    disk.heal(warm)
    (disk.data_dir / "snapshot").write_bytes(snapshot)
    with Daemon(disk.data_dir) as restarted:
        assert live(restarted.connect()) == []
        assert restarted.call("InvalidateTag", tags=["tag"]).versions[0] > max(shown)


@pytest.mark.parametrize("disk", ["full_disk"], indirect=True)
def test_a_start_on_a_full_disk_names_the_cause_and_loses_nothing(server, disk):
    before = versions(server)
    assert server.stop() == 0
    disk.fail(server)
    with Daemon(disk.data_dir) as refused:
        assert refused.wait() == 1
    assert disk.cause in refused.log
    disk.heal(server)
    with Daemon(disk.data_dir) as restarted:
        assert live(restarted.connect()) == KEYS
        assert versions(restarted) == before
