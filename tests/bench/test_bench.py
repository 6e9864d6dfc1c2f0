"""Runs scripts/bench at a tiny size, and checks what does not depend on speed."""

import lzma
import os
import re
import struct
import subprocess
from pathlib import Path
from xml.dom import minidom

import pytest
from harness.families import find_families
from harness.figures import Figure
from harness.processes import BenchError
from harness.traces import read_trace
from server_fixtures import ROOT

TWO_KEYS = b"\0\0\1\2\xff\0\0\x80"


@pytest.fixture
def bench(tmp_path):
    def run(*options, status=0):
        tiny = ["--items=2000", "--runs=1", "--seconds=0.01"]
        done = subprocess.run(
            [
                ROOT / "scripts/bench",
                "--no-build",
                "--output",
                tmp_path,
                *tiny,
                *options,
            ],
            env=os.environ
            | {"BUILD_DIR": str(Path(os.environ["DEPCACHED"]).parents[1])},
            capture_output=True,
            text=True,
        )
        assert done.returncode == status, done.stderr
        return re.sub(" +", " ", done.stderr if status else done.stdout)

    return run


def write_loop(directory, keys, passes):
    trace = struct.pack(f">{keys}I", *range(keys)) * passes
    (directory / "loop.trace").write_bytes(trace)


# What some families must report, besides succeeding. The trace is four passes
# over 1,000 keys, so every pass but the first hits.
EXPECTED = {
    "cascade": r"chain of 2,000: cascade.*fan-out of 2,000: cascade",
    "churn": r"after churn, above idle \| [-\d.]+ \| 1 \| MiB",
    "cluster": r"of 1: local Get.*of 5: forwarded Get.*routed Pipeline.*after a crash",
    "cpu": r"(\| (met|missed) \|\n.*?){14}stale hits",
    "expiries": r"item with 200 ancestors.*item with 2,000 ancestors",
    "footprint": r"untagged .* memcached .*3 shared tags .* Redis",
    "go-client": r"a lone get.*go-redis.*64 concurrent gets.*auto-pipelining",
    "go-near": r"a near hit.*rueidis.*stale reads.* \| 0 \| .*200 keys, room for all"
    r".*room for a fifth.*gomemcache.*8 clients hold",
    "hit-ratio": r"at 1,000 items \| 75 \| 75 .*values \| 75 \| 75 \| % \| memcached",
    "java-client": r"a lone get.*as futures.*on threads.* Lettuce ",
    "node-client": r"a lone get.*ioredis.*64 concurrent gets.*auto-pipelining",
    "python-client": r"a lone get.*a cached hit.*64 concurrent asyncio gets",
    "python-near": r"a near hit.*a near hit of get_or_compute.*a near hit in asyncio",
    "refusals": r"fills among unrelated writes \| 200 ",
    "replay": r"fills \| 1,000 .*with shared fills \| 75 ",
    "soft-repeats": r"a tag of 40 .*a namespace of 400 ",
    "value-sizes": r"8 bytes in 1 MiB: resident.*24,000 bytes in 10 MiB: peak",
}


@pytest.fixture
def families(monkeypatch):
    return find_families()


def test_every_row_runs(bench, families, tmp_path):
    write_loop(tmp_path, 1000, 4)
    assert EXPECTED.keys() <= {family.name for family in families}
    for family in families:
        report = bench("--only", family.name, "--traces", tmp_path)
        expected = EXPECTED.get(family.name, r"\| [\d,.]+ \|")
        assert re.search(expected, report, re.DOTALL), f"{family.name}:\n{report}"


def test_help_lists_every_row(bench, families):
    words = re.split(r"[\s,]+", bench("--help"))
    assert {row for family in families for row in family.rows} <= set(words)


def test_part_of_a_name_picks_its_rows_and_charts_them(bench, tmp_path):
    report = bench("--only=port32", "--connections=1", "--no-latency")
    assert re.findall(r"32 keys, (\w+)", report) == ["uniform", "Zipf"]
    assert (
        len(
            minidom.parse(str(tmp_path / "performance.svg")).getElementsByTagName(
                "rect"
            )
        )
        == 3
    )


def test_a_replay_accounts_for_evictions_and_invalidations(bench, tmp_path):
    write_loop(tmp_path, 10_000, 2)
    report = bench("--only=replay", "--traces", tmp_path, "--memory=1MiB")
    assert re.search(r"invalidations \| 2 .*\n.*evictions \| [1-9]", report)


def test_a_running_server_keeps_its_own_items(bench, server, cache):
    cache.set("mine", b"value")
    assert "a tag of 2,000" in bench("--only=invalidate", "--server", server.address)
    assert cache.get("mine").found
    errors = bench("--only=restart,cpu,cluster", "--server", server.address, status=1)
    assert errors.count("cannot be used with --server") == 3


@pytest.mark.parametrize(
    ("options", "status", "error"),
    [
        ("--only=nothing", 2, "there is no row 'nothing'"),
        ("--runs=0", 2, "--runs: must be from 1"),
        ("--only=port1 --depcached=/bin/false", 1, "depcached did not start"),
        ("--only=cascade --memory=lots", 1, 'memory is "lots"'),
        ("--only=invalidate --items=20000 --memory=1MiB", 1, "more --memory"),
    ],
)
def test_a_failure_names_its_cause(bench, options, status, error):
    assert error in bench(*options.split(), status=status)


def test_a_target_is_judged_even_if_the_peer_scores_zero():
    assert Figure("hits", 5, "%", 0, "LRU", ">=1").met is True
    assert Figure("CPU", 5, "µs", 4, "Redis", "<=1.2").met is False


@pytest.mark.parametrize("pack", [bytes, lzma.compress])
def test_a_trace_has_big_endian_keys_raw_or_compressed(tmp_path, pack):
    (tmp_path / "trace").write_bytes(pack(TWO_KEYS))
    assert list(read_trace(tmp_path / "trace")) == [0x102, 0xFF000080]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (None, "No such file"),
        (b"", "empty"),
        (b"12345", "5 bytes"),
        (lzma.compress(TWO_KEYS)[:40], "cut short"),
    ],
    ids=["absent", "empty", "ragged", "truncated"],
)
def test_an_unreadable_trace_says_why(tmp_path, data, reason):
    if data is not None:
        (tmp_path / "trace").write_bytes(data)
    with pytest.raises(BenchError, match=reason):
        read_trace(tmp_path / "trace")
