"""Starts the servers and their loads, each pinned to its core."""

import getpass
import json
import os
import socket
import subprocess
import tempfile
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path

from rows import Row, Side

_START_SECONDS = 30
_CORES = sorted(os.sched_getaffinity(0))
_SERVER_CORE, _LOAD_CORE = _CORES[0], _CORES[-1]


class BenchError(Exception):
    """A server did not start, or gave a wrong answer."""


def _pinned(core: int, command: list[str]) -> list[str]:
    return ["taskset", "-c", str(core), *command]


def _free_ports() -> tuple[int, int]:
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


class Server:
    """One thread, no saved items, and room for every item."""

    def __init__(self, program: str, options: Namespace) -> None:
        self._port, self._memcached_port = _free_ports()
        self._program = program
        self.loaded = program == "empty"
        with ExitStack() as stack:
            directory = stack.enter_context(tempfile.TemporaryDirectory())
            log = Path(directory, "log")
            self._process = subprocess.Popen(
                _pinned(_SERVER_CORE, self._command(options)),
                cwd=directory,
                env={k: v for k, v in os.environ.items() if k[:9] != "DEPCACHE_"},
                stdout=stack.enter_context(log.open("wb")),
                stderr=subprocess.STDOUT,
            )
            stack.callback(self._process.wait)
            stack.callback(self._process.kill)
            if not self._await_port():
                output = log.read_text(errors="replace").strip()
                raise BenchError(f"{program} did not start: {output or 'no output'}")
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    def flags_for(self, protocol: str) -> list[str]:
        """What depcache-load needs in order to find this server."""
        second = self._program == "depcached" and protocol == "memcached"
        port = self._memcached_port if second else self._port
        return [f"--port={port}", f"--pid={self._process.pid}"]

    def _command(self, options: Namespace) -> list[str]:
        address = f"127.0.0.1:{self._port}"
        mebibytes = 256 + options.items // 1000
        if self._program == "depcached":
            return [
                str(options.depcached),
                f"--listen={address}",
                f"--memcached-listen=127.0.0.1:{self._memcached_port}",
                f"--memory={mebibytes}MiB",
                "--threads=1",
                "--warm-restart=off",
            ]
        if self._program == "memcached":
            return [
                "memcached",
                "--listen=127.0.0.1",
                f"--port={self._port}",
                f"--user={getpass.getuser()}",
                f"--memory-limit={mebibytes}",
                "--threads=1",
                # By default it would break off a batch of sets after 20.
                "--max-reqs-per-event=1024",
                f"--extended=hashpower={max(16, options.items.bit_length())}",
            ]
        if self._program == "redis":
            return [
                "redis-server",
                *("--bind", "127.0.0.1"),
                *("--port", str(self._port)),
                *("--save", ""),
                *("--appendonly", "no"),
            ]
        return [str(options.bin_dir / "depcache-empty-service"), address]

    def _await_port(self) -> bool:
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self._port)) == 0:
                    return True
            time.sleep(0.01)
        return False


class Load:
    """A running depcache-load, whose commands load_main.cc describes."""

    def __init__(
        self, row: Row, side: Side, server: Server, options: Namespace
    ) -> None:
        self._name = f"{row.name} on {side.name}"
        command = [
            str(options.bin_dir / "depcache-load"),
            *server.flags_for(side.protocol),
            f"--protocol={side.protocol}",
            f"--tags={side.tags}",
            f"--work={'fixed' if side.program == 'empty' else row.work}",
            f"--batch={row.batch}",
            f"--zipf={row.zipf}",
            f"--items={options.items}",
            f"--connections={options.connections}",
        ]
        self._process = subprocess.Popen(
            _pinned(_LOAD_CORE, command),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
        )

    def close(self) -> None:
        self._process.kill()
        self._process.communicate()

    def run(self, command: str) -> dict[str, float]:
        assert self._process.stdin and self._process.stdout
        try:
            self._process.stdin.write(f"{command}\n".encode())
            result: dict[str, float] = json.loads(self._process.stdout.readline())
        except (BrokenPipeError, json.JSONDecodeError):
            raise BenchError(f"{self._name} failed in {command!r}") from None
        return result
