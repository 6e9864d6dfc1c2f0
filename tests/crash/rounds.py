"""Rounds of kill -9, each aimed at a random moment of one phase of a server's life."""

import contextlib
import random
import shutil
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import grpc
from daemon import Daemon, wait_until
from ledger import Ledger, Sequence

PHASES = ["first start", "start", "snapshot load", "serving", "snapshot save"]
CLIENTS = 2
# Makes a snapshot take long enough to be hit.
BALLAST = [{"set": {"key": f"ballast{i}", "value": bytes(1 << 18)}} for i in range(12)]


class Site:
    """A data directory, and all that its clients know of it."""

    def __init__(self, path, rng):
        self.path = path
        self.random = rng
        self.name_versions, self.item_versions = Sequence(), Sequence()
        self.ledgers = [
            Ledger(
                f"c{i}", rng.random(), self.name_versions, self.item_versions, Counter()
            )
            for i in range(CLIENTS)
        ]

    @contextlib.contextmanager
    def serving(self, warm=False):
        """Starts a server, checks it against the ledgers and gives it some work."""
        with Daemon(self.path) as server:
            server.connect()
            for ledger in self.ledgers:
                ledger.check_versions(server)
                ledger.check_items(server, warm)
            self.name_versions.next_run()
            self.item_versions.next_run()
            if self.random.random() < 0.05:
                self._flush(server)
            for ledger in self.ledgers * 8:
                ledger.step(server)
            yield server

    def _flush(self, server):
        server.call("Flush")
        version = server.call("GetVersions", tags=["untouched"]).tag_versions[0]
        self.name_versions.add(version)
        for ledger in self.ledgers:
            ledger.note_flush(version)

    def leave_snapshot(self, ballast=()):
        with self.serving() as server:
            if ballast:
                server.call("Batch", operations=ballast)
            assert server.stop() == 0, server.log


class Rounds:
    def __init__(self, folder, seed):
        self.folder = folder
        self.random = random.Random(seed)
        self.site = Site(folder / "data", self.random)
        # By where they landed, which is not always where they were aimed.
        self.kills = Counter()
        with self.site.serving():
            pass

    def play(self):
        """Aims at the phase with the fewest kills."""
        phase = min(PHASES, key=lambda each: self.kills[each])
        landed = getattr(self, "_kill_in_" + phase.replace(" ", "_"))()
        if landed:
            self.kills[landed] += 1

    def finish(self):
        """Checks the last kill, and says what was done."""
        with self.site.serving():
            pass
        counts = sum((ledger.counts for ledger in self.site.ledgers), Counter())
        return f"{self.kills.total()} kills: {dict(self.kills)}; {dict(counts)}"

    def _pause(self, longest):
        """Favours short pauses, so that it suits fast machines and slow ones."""
        time.sleep(longest * self.random.random() ** 2)

    def _kill_starting(self, site, open_file, longest_pause):
        with Daemon(site.path) as server:
            wait_until(lambda: open_file in server.open_files() or server.past_start())
            self._pause(longest_pause)
            assert server.freeze(), server.log
            loading = "snapshot" in server.open_files()
        if "listening on" in server.log:
            return "idle"
        return "snapshot load" if loading else "start"

    def _kill_in_first_start(self):
        site = Site(self.folder / "new", self.random)
        landed = self._kill_starting(site, "LOCK", 0.02)
        with site.serving():
            pass
        shutil.rmtree(site.path)
        return "first start" if landed == "start" else landed

    def _kill_in_start(self):
        if self.random.random() < 0.3:
            self.site.leave_snapshot()
        return self._kill_starting(self.site, "LOCK", 0.02)

    def _kill_in_snapshot_load(self):
        self.site.leave_snapshot(BALLAST)
        return self._kill_starting(self.site, "snapshot", 0.001)

    def _kill_in_serving(self):
        def work(ledger):
            try:
                while True:
                    ledger.step(server)
            except grpc.RpcError as error:
                assert killed, error

        killed = False
        warm = self.random.random() < 0.4
        if warm:
            self.site.leave_snapshot()
        with self.site.serving(warm) as server, ThreadPoolExecutor(CLIENTS) as pool:
            clients = [pool.submit(work, ledger) for ledger in self.site.ledgers]
            time.sleep(self.random.uniform(0.002, 0.04))
            killed = True
            assert server.kill() == -9, server.log
            for client in clients:
                client.result()
        return "serving"

    def _kill_in_snapshot_save(self):
        partial = self.site.path / "snapshot.partial"
        with self.site.serving() as server:
            server.call("Batch", operations=BALLAST)
            server.begin_stop()
            wait_until(lambda: partial.exists() or server.process.poll() is not None)
            self._pause(0.01)
            if server.kill() != -9:
                assert server.process.returncode == 0, server.log
                return None
        return "snapshot save" if partial.exists() else "rest of the stop"
