"""depcache keys, watch and top."""

import json
import os
import pty
import re
import select
import signal
import termios

import pytest

AWKWARD = 'a "b"\\\n\x1b[31m'
SHOWN = r'"a \"b\"\\\n\u001b[31m"'


@pytest.fixture
def run(start_cli, server):
    def run(*arguments: str, code: int = 0) -> str:
        process = start_cli(server.address, *arguments)
        out, err = process.communicate(timeout=60)
        assert process.returncode == code, err
        return out if code == 0 else out + err

    return run


@pytest.fixture
def watch(start_cli, server):
    def watch(*flags: str):
        process = start_cli(server.address, "watch", *flags)
        assert "watching" in process.stderr.readline()
        return process

    return watch


def test_keys_lists_every_page_and_only_the_live(run, cache):
    keys = {f"k:{n}" for n in range(2500)}
    for key in keys:
        cache.set(key, b"")
    cache.set("dead", b"", tags=["t"])
    cache.invalidate_tag("t")
    assert sorted(run("keys").split()) == sorted(keys)
    assert sorted(json.loads(run("keys", "--json"))["keys"]) == sorted(keys)
    assert len(run("keys", "--limit", "1200").split()) == 1200


def test_keys_filters_and_gives_details(run, cache):
    cache.set(AWKWARD, b"12345", tags=["t"])
    cache.set("b", b"1", tags=["t"], ttl=5430)
    cache.set("bb", b"")
    assert run("keys", "--prefix", "a", "--details").split(None, 2) == [
        "5",
        "-",
        SHOWN + "\n",
    ]
    assert re.fullmatch(r" +1 +1h(30|29)m\S* +b\n", run("keys", "-lp", "b", "-t", "t"))
    assert json.loads(run("keys", "-p", "a", "-l", "--json")) == {
        "keys": [{"key": AWKWARD, "size": 5}]
    }
    assert run("keys", "--tag", "other", code=1) == ""
    assert "no wildcard" in run("keys", "--prefix", "b*", code=1)
    assert "--tag is empty" in run("keys", "--tag", "", code=2)


def test_watch_prints_each_invalidation_that_matches(watch, cache):
    text = watch("--prefix", "a", "--limit", "3")
    as_json = watch("--json")
    cache.invalidate_tag("other")
    cache.invalidate_tag(AWKWARD, grace=90)
    cache.invalidate_namespace("a:1")
    events = [json.loads(as_json.stdout.readline()) for _ in range(3)]
    cache.flush()
    events.append(json.loads(as_json.stdout.readline()))
    assert [(e["kind"], e["name"], e.get("grace_seconds")) for e in events] == [
        ("tag", "other", None),
        ("tag", AWKWARD, 90),
        ("namespace", "a:1", None),
        ("flush", "", None),
    ]
    lines = text.communicate(timeout=20)[0].splitlines()
    assert [re.sub(r"^\d{4}-\S+Z ", "", line) for line in lines] == [
        f"tag {SHOWN} {events[1]['version']} grace 1m30s",
        f"namespace a:1 {events[2]['version']}",
        f"flush {events[3]['version']}",
    ]
    assert text.returncode == 0


def test_watch_outlasts_a_restart_and_reports_the_gap(watch, server, run):
    process = watch("--json")
    server.kill()
    assert "interrupted" in process.stderr.readline()
    server.start()
    assert json.loads(process.stdout.readline())["kind"] == "missed"
    run("invalidate", "--tag", "t")
    assert json.loads(process.stdout.readline())["name"] == "t"


def test_top_reports_once_when_piped(start_cli, server, cache):
    cache.set(AWKWARD, b"x" * 5000)
    cache.set("hot", b"x")
    text = start_cli(server.address, "top", "--sample-time", "2s")
    as_json = start_cli(server.address, "top", "--json", "--limit", "1")
    while text.poll() is None or as_json.poll() is None:
        cache.batch_get(["hot"] * 500)
        cache.invalidate_tag("busy")
    top = json.loads(as_json.stdout.read())
    assert [rate["name"] for rate in top["hottest"]] == ["hot"]
    assert top["largest"] == [{"key": AWKWARD, "size": 5000}]
    assert [rate["name"] for rate in top["invalidated"]] == ["busy"]
    assert re.fullmatch(
        rf".*HOTTEST.*\n +[\d.]+  hot\n\n.*LARGEST.*\n +5000  {re.escape(SHOWN)}\n"
        r" +1  hot\n\n.*TAGS.*\n +[\d.]+  busy\n",
        text.stdout.read(),
    )


@pytest.mark.parametrize("ending", ["q", signal.SIGINT])
def test_top_is_live_on_a_terminal_and_puts_it_back(start_cli, server, cache, ending):
    keyboard, terminal = pty.openpty()

    def await_text(text: str) -> None:
        seen = b""
        while text.encode() not in seen:
            assert select.select([keyboard], [], [], 30)[0], seen
            seen += os.read(keyboard, 4096)
            assert len(seen) < 20_000, seen

    with open(keyboard, "wb", buffering=0) as keys, open(terminal, "rb"):
        mode = termios.tcgetattr(terminal)
        process = start_cli(server.address, "top", stdin=terminal, stdout=terminal)
        await_text("q quits")
        cache.set(AWKWARD, b"x")
        await_text(SHOWN)
        server.kill()
        await_text("no server answers")
        if ending == "q":
            keys.write(b"q")
        else:
            process.send_signal(ending)
        await_text("\x1b[?1049l")
        assert process.wait(30) == 0
        assert termios.tcgetattr(terminal) == mode
