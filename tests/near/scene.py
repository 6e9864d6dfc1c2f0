"""The history checker as the writer, and near readers in processes of their own."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

from links import SplitLink
from rig import Process, Rig, free_address
from server_fixtures import ROOT, eventually

import depcache

SOAKING = "DEPCACHE_SOAK_SECONDS" in os.environ
SEED = int(os.environ.get("DEPCACHE_SEED", "1"))
SEEDS = range(SEED, SEED + 30)
BUILD = Path(os.environ.get("BUILD_DIR", ROOT / "build")).resolve()
TIMEOUT = 0.4
SHORT_TIMEOUT = f"--near-timeout={TIMEOUT * 1000:.0f}ms"
# For what must happen, however loaded the machine is.
PATIENCE = 60

Command = Sequence[str | Path]
Fault = Callable[["Scene"], bool]
CPP: Command = [BUILD / "tests/bin/near_reader"]


def python(variant: str, root: Path = ROOT) -> Command:
    library, program = (
        root / "clients/python/src",
        root / "tests/near/readers/reader.py",
    )
    return ["env", f"PYTHONPATH={library}", sys.executable, "-B", program, variant]


def build_go_reader(root: Path = ROOT, build: Path = BUILD) -> Command:
    program = build / "tests/bin/near_reader_go"
    command = ["go", "build", "-o", program, root / "tests/near/readers/reader.go"]
    subprocess.run(command, cwd=root / "clients/go", check=True)
    return [program]


class Server(Process):
    """A standalone server, with as much as a Scene needs of a rig's Member."""

    def __init__(self, rig: Rig, *flags: str) -> None:
        self.address, self.text = free_address(), free_address()
        data = self.data = Path(tempfile.mkdtemp(dir=rig.directory))
        command = [os.environ["DEPCACHED"], "--data-dir", data, "--threads=2"]
        command += ["--listen", self.address, "--memcached-listen", self.text]
        self.client = depcache.Client(self.address, timeout=PATIENCE)
        rig.nodes.append(self)
        command += [SHORT_TIMEOUT, *flags]
        super().__init__(command, data.with_suffix(".log"))

    def start(self, *flags: str) -> None:
        """The flags override those of earlier starts."""
        self.command += flags
        self.log.touch()
        starts = self.log.read_text().count("listening on")
        super().start()
        eventually(
            lambda: self.log.read_text().count("listening on") > starts, PATIENCE
        )


class Reader:
    def __init__(self, command: Command, address: str, log: Path) -> None:
        self.log = log
        log.touch()
        self.process = subprocess.Popen(
            [*command, address, log.with_name("keys"), log],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def watch(self) -> Callable[[], bool]:
        """Gives a test of whether the reader has had a near hit since."""
        offset = self.log.stat().st_size

        def has_hit() -> bool:
            assert self.process.poll() is None, f"{self.log.stem} has ended"
            with self.log.open("rb") as log:
                log.seek(offset)
                return b" near " in log.read()

        return has_hit

    def freeze(self) -> None:
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self.process.send_signal(signal.SIGCONT)

    def fork(self) -> None:
        """Returns when the child has had near hits and has exited."""
        descriptor, log = tempfile.mkstemp(".reads", "child-", self.log.parent)
        os.close(descriptor)
        print(log, file=self.process.stdin, flush=True)
        assert self.process.stdout.readline() == "0\n"
        assert " near " in Path(log).read_text()

    def close(self) -> None:
        self.process.communicate(timeout=PATIENCE)
        assert self.process.returncode == 0, self.log.stem

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()
        self.process.stdout.close()


class Verdict:
    def __init__(self, text: str) -> None:
        self.text = text
        counts = re.findall(r"(\w+)=(\d+)", text.split("\n\n")[0])
        self.counts = {name: int(count) for name, count in counts}

    def shows_a_stale_read(self) -> bool:
        return "VIOLATION, stale:" in self.text


class Scene:
    """Writers call `servers` on both ports. Readers call them through `links`."""

    def __init__(
        self,
        rig: Rig,
        servers: Sequence[Server],
        links: Sequence[SplitLink],
        programs: dict[str, Command],
    ) -> None:
        self.rig, self.servers, self.links = rig, servers, links
        self.programs = programs
        self.readers: dict[str, Reader] = {}

    def assert_harmless(
        self, fault: Fault, *flags: str, seen: Iterable[str] = ()
    ) -> None:
        """Repeats `fault` until it has struck, and sees the readers recover.

        `seen` are the checker's counts that show what was tested. A history in which
        one is zero is followed by another.
        """

        def strike() -> bool:
            struck = fault(self)
            self.await_near_hits()
            return struck

        unseen = {"near_hits", *seen}
        for seed in SEEDS:
            with self._recording(seed, flags):
                eventually(strike, PATIENCE)
                eventually(lambda: self.count("recalls"), PATIENCE)
            counts = self._verdict.counts
            assert counts["violations"] == 0, self._verdict.text
            assert "--lossy" in flags or counts["unknown"] == 0, self._verdict.text
            unseen = {name for name in unseen if not counts[name]}
            if not unseen:
                return
        raise AssertionError(f"the checker never counted {sorted(unseen)}")

    def assert_caught(self, fault: Fault, *flags: str) -> None:
        """Whether a bug shows depends on how calls interleave, so this takes tries."""
        for seed in SEEDS:
            with self._recording(seed, flags):
                fault(self)
            if self._verdict.shows_a_stale_read():
                return
        raise AssertionError("the checker never saw a stale read")

    @contextlib.contextmanager
    def _recording(self, seed: int, flags: Sequence[str]) -> Iterator[None]:
        self._directory = Path(tempfile.mkdtemp(dir=self.rig.directory))
        command = [
            BUILD / "bin/depcache-history",
            *("--grpc", ",".join(server.address for server in self.servers)),
            *("--memcached", ",".join(server.text for server in self.servers)),
            *("--near", self._directory, f"--seed={seed}", "--seconds=3600"),
            *("--clients=3", f"--timeout-ms={PATIENCE * 1000}", *flags),
        ]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as checker:
            try:
                eventually((self._directory / "keys").exists, PATIENCE)
                self.start_readers()
                self.await_near_hits()
                yield
                for reader in self.readers.values():
                    reader.close()
            finally:
                for reader in self.readers.values():
                    reader.kill()
                checker.terminate()
            text = checker.communicate()[0]
        print(text)
        self._verdict = Verdict(text)

    def start_readers(self) -> None:
        address = ",".join(link.address for link in self.links)
        for name, command in self.programs.items():
            log = self._directory / f"{name}-{len(os.listdir(self._directory))}.reads"
            self.readers[name] = Reader(command, address, log)

    def watch(self) -> list[Callable[[], bool]]:
        return [reader.watch() for reader in self.readers.values()]

    def await_near_hits(self) -> None:
        for has_hit in self.watch():
            eventually(has_hit, PATIENCE)

    def count(self, name: str, servers: Iterable[Server] = ()) -> int:
        """The sum of a field of NearStats."""
        total = 0
        for server in servers or self.servers:
            stats = eventually(lambda server=server: _stats(server), PATIENCE)
            total += getattr(stats.near, name)
        return total

    @contextlib.contextmanager
    def lagging(self, seconds: float, *traffic: str) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            for link in self.links:
                stack.enter_context(link.lagging(seconds, *traffic))
            yield


def _stats(server: Server) -> depcache.proto.GetStatsResponse | None:
    """None while the client has yet to find a server that has restarted."""
    with contextlib.suppress(depcache.CacheError):
        return server.client.get_stats()
    return None


def standalone(rig: Rig, programs: dict[str, Command], *flags: str) -> Scene:
    server = Server(rig, *flags)
    return Scene(rig, [server], [SplitLink(rig.loop, server.address)], programs)


def cluster(rig: Rig, programs: dict[str, Command], *flags: str) -> Scene:
    """Each member advertises its link, so that routing goes through it too."""
    rig.start_etcd()
    links = [SplitLink(rig.loop) for _ in range(2)]
    for link in links:
        member = rig.add(
            "--advertise", link.address, "--threads=2", *flags, linked=True
        )
        link.target, member.advertised = member.address, link.address
    rig.settle()
    return Scene(rig, list(rig.nodes), links, programs)
