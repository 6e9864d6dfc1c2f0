"""The history checker on graphs that span a healthy cluster.

Each planted bug sits between the members, and breaks one rule of their checks.
"""

import subprocess

import pytest
from rig import Rig
from stand_ins import PeerProxy
from steps import history_command


def check(nodes, seconds, *flags):
    command = history_command(nodes, "--timeout-ms=60000", f"--seconds={seconds}")
    return subprocess.run([*command, *flags], capture_output=True, text=True)


def test_nothing_is_stale_and_every_miss_has_a_cause(rig):
    run = check(rig.form(3, "--cluster-lease=60s"), 5)
    assert run.returncode == 0, run.stdout + run.stderr


def test_eviction_takes_only_its_own_key(rig):
    run = check(rig.form(3, "--cluster-lease=60s", "--memory=256KiB"), 3, "--evicting")
    assert run.returncode == 0, run.stdout + run.stderr
    assert "evicted_misses=0" not in run.stdout


# Each gets a question and its owner's answer, which it spoils, and a dict of its own.


def the_unknown_counts_as_live(question, standing, memory):
    if not question.new_edge and not standing.version:
        standing.version = question.item.version


def only_the_first_hop_is_checked(question, standing, memory):
    standing.ClearField("rests_on")


def staleness_does_not_travel(question, standing, memory):
    standing.ClearField("stale")


def staleness_starts_anew_at_each_hop(question, standing, memory):
    if standing.HasField("stale"):
        standing.stale.age_nanos = 0


def staleness_counts_as_death(question, standing, memory):
    if standing.HasField("stale"):
        standing.Clear()


def an_earlier_check_is_used_again(question, standing, memory):
    if not question.new_edge:
        asked = question.SerializeToString()
        earlier = memory.get(asked)
        memory[asked] = standing.SerializeToString()
        if earlier is not None:
            standing.ParseFromString(earlier)


def a_new_edge_is_not_traced(question, standing, memory):
    if question.new_edge:
        standing.ClearField("rests_on")


def a_new_edge_takes_a_dead_item(question, standing, memory):
    if question.new_edge and not standing.version:
        standing.version = question.item.version or 1


def a_live_item_is_forgotten(question, standing, memory):
    if not question.new_edge and standing.version % 4 == 0:
        standing.Clear()


BUGS = {
    the_unknown_counts_as_live: "stale",
    only_the_first_hop_is_checked: "stale",
    staleness_does_not_travel: "stale",
    staleness_starts_anew_at_each_hop: "stale",
    staleness_counts_as_death: "cold without cause",
    an_earlier_check_is_used_again: "stale",
    a_new_edge_is_not_traced: "cycle",
    a_new_edge_takes_a_dead_item: "stale",
    a_live_item_is_forgotten: "cold without cause",
}


@pytest.fixture(scope="module")
def proxied(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("cluster"))
    try:
        with PeerProxy.form(rig, 3, "--cluster-lease=60s") as cluster:
            yield cluster
    finally:
        rig.close()


def test_the_proxies_alone_are_no_bug(proxied):
    nodes, calls = proxied
    calls.spoil = lambda question, standing: None
    run = check(nodes, 2)
    assert run.returncode == 0, run.stdout + run.stderr
    assert calls.of("Check")


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.__name__)
def test_a_planted_bug_is_caught(proxied, bug):
    nodes, calls = proxied
    memory = {}
    calls.spoil = lambda question, standing: bug(question, standing, memory)
    # Whether it shows depends on where the keys fall, and how the clients interleave.
    # Each of these seeds begins with the race along a chain.
    seeds = range(0, 40_000, 1000)
    runs = (check(nodes, 1, f"--seed={seed}", "--clients=2") for seed in seeds)
    assert any(f"VIOLATION, {BUGS[bug]}:" in run.stdout for run in runs)
