import functools
import os
import socket
import subprocess
import sys
import textwrap
from pathlib import Path

from grpc import StatusCode
from server_fixtures import ROOT

from depcache import CacheError

HERE = Path(__file__).resolve().parent
SOURCES = ROOT / "clients/python/src"


def code_of(call, *args, **kwargs):
    try:
        call(*args, **kwargs)
    except CacheError as error:
        return error.code
    return StatusCode.OK


@functools.cache
def extras(name):
    """The directory that holds the packages of pins/NAME.txt."""
    script = 'for f in common tools python; do source "scripts/lib/$f.sh"; done'
    script += '; python_extras "$1"'
    command = ["bash", "-c", script, "bash", HERE / f"pins/{name}.txt"]
    return Path(subprocess.check_output(command, cwd=ROOT, text=True).strip())


def environment(*paths, **variables):
    return {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths)), **variables}


def run_python(code, *arguments, paths=(SOURCES,), **variables):
    """Runs a program that must succeed, and write nothing to stderr."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code), *map(str, arguments)],
        env=environment(*paths, **variables),
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, ""), done.stdout + done.stderr
    return done.stdout


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
