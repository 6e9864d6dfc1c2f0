"""A container of 128 MiB, filled, flooded and stopped."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import pytest
from operated import Connection, Daemon, Start, Stream, code_of
from server_fixtures import eventually

MIB = 1 << 20
LIMIT = 128 * MIB
# What that limit gives a server with one core.
DEFAULTS = "--memory 33MiB, --transport-memory 18MiB, --max-value-size 2MiB"


@pytest.fixture
def cgroup() -> Iterator[Path]:
    """A child of the test's own memory cgroup. Version 2 gives a cgroup that has
    processes no children with limits, so this needs version 1."""
    own = re.search(r":memory:/(.*)", Path("/proc/self/cgroup").read_text())
    if not own:
        pytest.skip("needs cgroups of version 1")
    child = Path("/sys/fs/cgroup/memory", own[1], f"depcache-test-{os.getpid()}")
    try:
        child.mkdir()
    except OSError as error:
        pytest.skip(f"cannot make a cgroup: {error}")
    try:
        (child / "memory.limit_in_bytes").write_text(str(LIMIT))
        yield child
    finally:
        child.rmdir()


def fill(connection: Connection, size: int, count: int) -> None:
    per_call = min(5000, max(1, MIB // size))
    for first in range(0, count, per_call):
        keys = [f"{size}:{first + i}" for i in range(per_call)]
        sets = [{"set": {"key": key, "value": bytes(size)}} for key in keys]
        assert connection.call("Batch", operations=sets).results[-1].set.version > 0


def fill_rocksdb(connection: Connection) -> None:
    for _ in range(12):
        tags = [os.urandom(400).hex() for _ in range(1000)]
        connection.call("InvalidateTag", tags=tags)
        connection.call("GetVersions", tags=tags)


def flood(address: str) -> set[str]:
    """Has several times the limit in flight, in both directions."""
    connections = [Connection(address) for _ in range(16)]
    connections[0].call("Set", key="large", value=bytes(2 * MIB))
    calls = []
    for turn in range(8):
        for i, connection in enumerate(connections):
            size = 32 * MIB if turn == 0 and i % 4 == 0 else 2 * MIB
            calls.append(connection.begin("Set", key=f"{turn}:{i}", value=bytes(size)))
            calls.append(connection.begin("Get", key="large"))
    return {code_of(call.result) for call in calls}


def survive(server: Daemon) -> int:
    """Returns the peak resident size before the stop."""
    connection = Connection(server.address)
    fill_rocksdb(connection)
    fill(connection, 3000, 20_000)
    fill(connection, MIB, 60)
    assert "RESOURCE_EXHAUSTED" in flood(server.address)
    eventually(lambda: connection.code() == "OK")
    # Small items make the most work for a stop.
    fill(connection, 200, 150_000)
    assert connection.call("GetStats").memory_bytes > 30 * MIB
    connection.call("Set", key="k", value=b"v")
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    server.stop()
    server.start()
    assert Connection(server.ready().address).call("Get", key="k").value == b"v"
    server.stop()
    peak = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) << 10
    print(f"peak: {peak // MIB} MiB")
    return peak


def test_the_defaults_survive_in_a_cgroup(cgroup: Path, start: Start) -> None:
    enter = ["sh", "-c", 'echo $$ >"$0" && exec "$@"', cgroup / "cgroup.procs"]
    server = start("--threads=1", prefix=enter)
    server.ready().await_log(f"limit of 128MiB lowers the defaults to {DEFAULTS}")
    survive(server)


def test_a_small_transport_bounds_the_open_calls(start: Start) -> None:
    server = start(
        "--threads=1", "--transport-memory=7m", "--max-value-size=1k"
    ).ready()
    streams: list[Stream] = []

    def open_one() -> None:
        streams.append(Stream(connections[len(streams) // 100], "Pipeline"))
        streams[-1].ask()

    connections = [Connection(server.address) for _ in range(5)]
    while (code := code_of(open_one)) == "OK":
        pass
    assert code == "RESOURCE_EXHAUSTED"
    assert len(streams) == pytest.approx(7 * MIB // (16 << 10), abs=2)
    assert connections[-1].code() == "RESOURCE_EXHAUSTED"
    for stream in streams:
        stream.responses.cancel()
    eventually(lambda: connections[-1].code() == "OK")


def test_the_same_settings_stay_within_it_unconfined(start: Start) -> None:
    server = start("--threads=1", *DEFAULTS.replace(",", "").split())
    assert survive(server.ready()) <= LIMIT
