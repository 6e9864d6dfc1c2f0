"""Starts the servers, their loads and the rows that are written in C++."""

import getpass
import json
import os
import socket
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from pymemcache import Client

from .figures import Figure

_START_SECONDS = 30
_CORES = sorted(os.sched_getaffinity(0))
_SERVER_CORE, _LOAD_CORE = _CORES[0], _CORES[-1]


class BenchError(Exception):
    """A server did not start, or gave a wrong answer."""


@dataclass(frozen=True)
class Side:
    """One server, and how the load talks to it."""

    name: str
    # depcached, memcached, redis, or empty for a gRPC service that does nothing.
    program: str
    # These two are flags of load/load.cc.
    protocol: str
    tags: str = "none"


def say(text: str) -> None:
    print(f"bench: {text}", file=sys.stderr, flush=True)


def refuse_running_server(options: Namespace) -> None:
    if options.server is not None:
        raise BenchError(
            "it starts its own servers, so it cannot be used with --server"
        )


def _native(options: Namespace, *words: str) -> list[str]:
    return [str(options.bin_dir / "depcache-bench"), *words, f"--items={options.items}"]


def run_native(
    stem: str, options: Namespace, flags: Sequence[str] = (), stdin: bytes = b""
) -> Iterator[Figure]:
    """Runs rows/STEM.cc, which may define `flags` of its own."""
    command = _native(options, "row", stem, *flags)
    for name in ("runs", "seconds", "memory", "threads", "server"):
        if (value := getattr(options, name)) is not None:
            command.append(f"--{name}={value}")
    done = subprocess.run(command, input=stdin, stdout=subprocess.PIPE, check=False)
    if done.returncode != 0:
        raise BenchError(f"depcache-bench ended with status {done.returncode}")
    for line in done.stdout.decode().splitlines():
        work, ours, unit, peer, against, target = line.split("\t")
        yield Figure(
            work, float(ours), unit, float(peer) if peer else None, against, target
        )


def _pinned(core: int, command: list[str]) -> list[str]:
    return ["taskset", "-c", str(core), *command]


def _free_ports() -> tuple[int, int]:
    with socket.socket() as first, socket.socket() as second:
        first.bind(("127.0.0.1", 0))
        second.bind(("127.0.0.1", 0))
        return first.getsockname()[1], second.getsockname()[1]


class Server:
    """One thread and no saved items. Without `memory`, room for every item.

    A `timed` server has a core of its own, and a table that need not grow.
    """

    def __init__(
        self,
        program: str,
        options: Namespace,
        *,
        timed: bool = True,
        memory: int | None = None,
        flags: Sequence[str] = (),
    ) -> None:
        refuse_running_server(options)
        self._port, self._memcached_port = _free_ports()
        self._program = program
        command = self._command(
            options, timed, memory or (256 + options.items // 1000) * 2**20
        )
        command += flags
        with ExitStack() as stack:
            directory = stack.enter_context(tempfile.TemporaryDirectory())
            log = Path(directory, "log")
            self._process = subprocess.Popen(
                _pinned(_SERVER_CORE, command) if timed else command,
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
        self.pid = self._process.pid

    def close(self) -> None:
        self._stack.close()

    def port(self, protocol: str) -> int:
        second = self._program == "depcached" and protocol == "memcached"
        return self._memcached_port if second else self._port

    def memcached_client(self) -> Client:
        address = ("127.0.0.1", self.port("memcached"))
        return Client(address, timeout=60, no_delay=True)

    def items(self) -> int:
        """How many a depcached or a memcached holds."""
        with closing(self.memcached_client()) as client:
            return int(client.stats()[b"curr_items"])

    def resident_bytes(self) -> int:
        pages = Path(f"/proc/{self.pid}/statm").read_text().split()[1]
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def _command(self, options: Namespace, timed: bool, memory: int) -> list[str]:
        address = f"127.0.0.1:{self._port}"
        if self._program == "depcached":
            return [
                str(options.depcached),
                f"--listen={address}",
                f"--memcached-listen=127.0.0.1:{self._memcached_port}",
                f"--memory={memory}",
                "--threads=1",
                "--warm-restart=off",
            ]
        if self._program == "memcached":
            power = max(16, options.items.bit_length()) if timed else 16
            return [
                "memcached",
                "--listen=127.0.0.1",
                f"--port={self._port}",
                f"--user={getpass.getuser()}",
                f"--memory-limit={memory // 2**20}",
                "--threads=1",
                # By default it would break off a batch of sets after 20.
                "--max-reqs-per-event=1024",
                f"--extended=hashpower={power}",
            ]
        if self._program == "redis":
            return [
                "redis-server",
                *("--bind", "127.0.0.1"),
                *("--port", str(self._port)),
                *("--save", ""),
                *("--appendonly", "no"),
            ]
        return _native(options, "empty-service", address)

    def _await_port(self) -> bool:
        deadline = time.monotonic() + _START_SECONDS
        while self._process.poll() is None and time.monotonic() < deadline:
            with socket.socket() as probe:
                if probe.connect_ex(("127.0.0.1", self._port)) == 0:
                    return True
            time.sleep(0.01)
        return False


class Load:
    """A running load, on a core of its own. load/load.h has its commands."""

    def __init__(
        self, side: Side, server: Server, options: Namespace, **flags: object
    ) -> None:
        self._name = side.name
        flags |= {
            "port": server.port(side.protocol),
            "pid": server.pid,
            "protocol": side.protocol,
            "tags": side.tags,
        }
        command = _native(
            options, "load", *(f"--{name}={value}" for name, value in flags.items())
        )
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
            raise BenchError(
                f"the load on {self._name} failed in {command!r}"
            ) from None
        return result
