"""Clients that speak only the binary or the meta protocol, as they are set up by
default, and tools that operators run."""

import os
import re
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest
from server_fixtures import ROOT, eventually

PROGRAMS = Path(__file__).parent / "programs"
MEMJS = "memjs@1.3.2"


@pytest.fixture
def address(server):
    return "{}:{}".format(*server.text)


def need(program):
    if not shutil.which(program) and not os.environ.get("REQUIRE_TEST_TOOLS"):
        pytest.skip(f"needs {program}")


def run(*command, **variables):
    need(command[0])
    done = subprocess.run(
        command, env=os.environ | variables, capture_output=True, text=True, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def with_tools(script, argument):
    """Runs a line of bash that uses scripts/lib."""
    start = 'for f in common tools python; do source "$0/scripts/lib/$f.sh"; done; '
    return run("bash", "-c", start + script, ROOT, argument).strip()


def test_dalli_and_rails(address):
    assert run("ruby", PROGRAMS / "rails.rb", address).splitlines() == [
        "true",
        "[41, 42, false, true]",
        '"2"',
        '["first", "first"]',
        "nil",
    ]


def test_phps_session_handler(address):
    visits = [run("php", PROGRAMS / "session.php", address) for _ in range(2)]
    assert visits == ["1", "2"]


def test_symfonys_adapter(address):
    assert run("php", PROGRAMS / "symfony.php", address) == "first first third"


def test_memjs(address):
    folder = Path(with_tools('echo "$tools_dir/$1"', MEMJS))
    if not (folder / "node_modules/memjs").exists():
        run("npm", "install", "--prefix", folder, "--no-audit", "--no-fund", MEMJS)
    modules = str(folder / "node_modules")
    seen = run("node", PROGRAMS / "memjs.cjs", address, NODE_PATH=modules)
    assert seen == '["bc",false,7,true,null]\n'


def test_meta_memcache(address):
    packages = with_tools('python_extras "$1"', PROGRAMS / "meta-memcache.txt")
    seen = run(sys.executable, PROGRAMS / "meta.py", address, PYTHONPATH=packages)
    assert seen == "None True {'x': 1}\nNone {'x': 1}\n7\n7 None\n"


def test_memcached_tool_dumps_the_live_items(address, cache):
    cache.set("kept", b"v")
    cache.set("gone", b"v", tags=["t"])
    cache.invalidate_tag("t")
    tool = "/usr/share/memcached/scripts/memcached-tool"
    assert run(tool, address, "dump") == "add kept 0 0 1\nv\n"


def test_prometheus_exporter(address, server, connect, tmp_path):
    need("go")
    program = with_tools('need_"$1" && command -v "$1"', "memcached_exporter")
    connect(server.text).say(b"get missing\r\n")
    log = tmp_path / "log"
    flags = ["--memcached.address", address, "--web.listen-address", "127.0.0.1:0"]
    with (
        log.open("w") as stderr,
        subprocess.Popen([program, *flags], stderr=stderr) as exporter,
    ):
        try:
            pattern = r"Listening on.* address=(127\.0\.0\.1:\d+)\s"
            web = eventually(lambda: re.search(pattern, log.read_text()))[1]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            metrics = direct.open(f"http://{web}/metrics", timeout=30).read().decode()
        finally:
            exporter.kill()
    assert "\nmemcached_up 1\n" in metrics
    assert 'memcached_commands_total{command="get",status="miss"} 1\n' in metrics
