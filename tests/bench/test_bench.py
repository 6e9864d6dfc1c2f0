"""Runs scripts/bench at a tiny size, and checks what does not depend on speed."""

import lzma
import os
import re
import struct
import subprocess
import sys
from pathlib import Path
from xml.dom import minidom

import pytest
from harness import chart
from harness.compare import Samples, judge
from harness.families import find_families
from harness.figures import Figure, figure_table
from harness.host import Reading, doubts_between, read_host
from harness.processes import BenchError
from harness.traces import read_trace
from rows.footprint import break_even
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
    "cpu": r"(\| (met|missed) \|[^\n]*\n.*?){15}stale hits",
    "disturb": r"a cascade \|.*have dependencies.*rate of table growth",
    "edges": r"two ends: resident .*counted against --memory \| [1-9]\d+",
    "expiries": r"item with 200 ancestors.*item with 2,000 ancestors",
    "footprint": r"untagged: whole process .* memcached .* Redis .*8,000 items"
    r".*3 shared tags.* memcached, version keys.* Redis, tag sets.*than memcached",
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
    "shop": r"32 users.*1 user.*Zipf.*depcached.*dependent sets.*version keys",
    "shop-core": r"uniform \|.*pages that hit \| [1-9].*Zipf \|",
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


def test_the_clients_come_first(families):
    languages = ("cpp-", "go-", "java-", "node-", "python-")
    first = [family.name.startswith(languages) for family in families]
    assert first[0] and first == sorted(first, reverse=True)


def test_unary_calls_are_charted_beside_memcached_too(bench, tmp_path):
    bench("--only=unary-uniform", "--no-latency")
    picture = (tmp_path / "performance.svg").read_text()
    assert "x empty gRPC service" in picture and "x memcached" in picture


def test_every_server_does_the_same_work_in_the_shop(bench):
    report = bench("--only=shop-unbatched", "--items=20000", "--seconds=0.3")
    sides = re.findall(r"\| ([\d.]+)% \| (0\.\d+) \|", report)
    hits = [float(hit) for hit, _ in sides]
    assert len(hits) == 3 and 70 < min(hits) <= max(hits) < 85
    assert [float(n) for _, n in sides] == pytest.approx([1 / 19] * 3, abs=0.002)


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


@pytest.mark.parametrize(
    ("stolen", "busy", "others", "doubts"),
    [
        (0.1, 19, 0.5, ()),
        (2, 19, 0, ("steal time was 20% of a core",)),
        (0, 19, 3, ("other processes took 30% of a core",)),
        (0, 23, 0, ("other processes took 40% of a core",)),
    ],
    ids=["quiet", "steal", "seen processes", "unseen processes"],
)
def test_a_busy_host_is_named(stolen, busy, others, doubts):
    start = Reading(time=0, stolen=(0, 0), busy=0, ours=0, others=0)
    end = Reading(time=10, stolen=(0, stolen), busy=busy, ours=19, others=others)
    assert doubts_between(start, end) == doubts


def test_a_child_that_has_ended_counts_as_ours():
    before = read_host()
    burn = "import time\nwhile time.process_time() < 0.2: pass"
    subprocess.run([sys.executable, "-c", burn], check=True)
    assert read_host().ours - before.ours >= 0.15


def test_a_row_with_an_idle_server_is_not_to_be_published():
    def side(name, busy):
        run = {"seconds": 1, "busy_seconds": busy, "cpu_seconds": busy, "reads": 9}
        return Samples(name, [run])

    assert not judge("reads", "key", [side("ours", 1), side("Redis", 0.9)], "").doubts
    figure = judge("reads", "key", [side("ours", 1), side("Redis", 0.5)], "")
    assert "| no: Redis was only 50% busy |" in figure_table([figure])
    assert "do not publish" in chart.draw([figure])


@pytest.mark.parametrize(
    ("excess", "items"),
    [((30, 10, -20), 2), ((30, -30, -90), 0.5), ((30, -5, 1), None), ((-1, -2, -3), 0)],
)
def test_the_size_from_which_we_are_smaller(excess, items):
    assert break_even(list(zip((0, 1, 4), excess, strict=True))) == items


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


def test_keeping_the_cores_awake_is_reported_and_leaves_nothing_running(bench):
    # The fixture waits for the end of the output, which a spinner would hold open.
    assert "The cores were kept awake." in bench("--keep-awake", "--only=edges")
