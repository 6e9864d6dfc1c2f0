"""A cluster on loopback, with every link to a member able to fail."""

import asyncio
import contextlib
import itertools
import json
import os
import signal
import socket
import subprocess
import threading

import grpc
from server_fixtures import eventually

import depcache

# Below the ports that the kernel hands out, so that a restart finds its own free.
_ports = itertools.count(10_000 + os.getpid() % 200 * 100)
# One socket for each port given out, whose name keeps other suites off that port.
_claims = []


def free_address():
    while True:
        port = next(_ports)
        with socket.socket() as probe, contextlib.suppress(OSError):
            probe.bind(("127.0.0.1", port))
            _claims.append(socket.socket(socket.AF_UNIX))
            _claims[-1].bind(f"\0depcache-test-port-{port}")
            return f"127.0.0.1:{port}"


class Process:
    """A program that can be restarted with the same command."""

    def __init__(self, command, log):
        self.command, self.log = [str(word) for word in command], log
        self.start()

    def start(self):
        with self.log.open("a") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log)

    def stop(self):
        self.process.terminate()
        assert self.process.wait(30) == 0, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def freeze(self):
        self.process.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.process.send_signal(signal.SIGCONT)


class Link:
    """Passes TCP on to `target`. While it is cut, bytes wait, as in a partition."""

    def __init__(self, loop, target):
        self.loop, self.target = loop, target.split(":")
        self.whole = asyncio.Event()
        self.heal()
        start = asyncio.start_server(self._serve, "127.0.0.1", 0)
        self.server = asyncio.run_coroutine_threadsafe(start, loop).result()
        self.address = f"127.0.0.1:{self.server.sockets[0].getsockname()[1]}"

    def cut(self):
        self.loop.call_soon_threadsafe(self.whole.clear)

    def heal(self):
        self.loop.call_soon_threadsafe(self.whole.set)

    async def _serve(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            await self.whole.wait()
            far_reader, far_writer = await asyncio.open_connection(*self.target)
            await asyncio.gather(
                self._copy(reader, far_writer), self._copy(far_reader, writer)
            )

    async def _copy(self, reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(1 << 16):
                await self.whole.wait()
                writer.write(data)
                await writer.drain()
            await self.whole.wait()


class Etcd:
    def __init__(self, directory, size, flags=(), scheme="http", ctl_flags=()):
        self.addresses = [free_address() for _ in range(size)]
        self.scheme, self.ctl_flags = scheme, list(ctl_flags)
        peers = [f"http://{free_address()}" for _ in range(size)]
        cluster = ",".join(f"e{i}={peer}" for i, peer in enumerate(peers))
        self.members = [
            Process(
                [
                    *("etcd", "--name", f"e{i}", "--data-dir", directory / f"e{i}"),
                    *("--listen-client-urls", f"{scheme}://{address}"),
                    *("--advertise-client-urls", f"{scheme}://{address}"),
                    *("--listen-peer-urls", peer),
                    *("--initial-advertise-peer-urls", peer),
                    *("--initial-cluster", cluster, *flags),
                ],
                directory / f"e{i}.log",
            )
            for i, (address, peer) in enumerate(zip(self.addresses, peers, strict=True))
        ]

    def ctl(self, *arguments, member=0):
        endpoint = f"{self.scheme}://{self.addresses[member]}"
        command = ["etcdctl", "--endpoints", endpoint, *self.ctl_flags, *arguments]
        return subprocess.run(command, capture_output=True, text=True, timeout=60)

    def status(self, member=0):
        run = self.ctl("endpoint", "status", "-w", "json", member=member)
        return json.loads(run.stdout)[0]["Status"] if run.returncode == 0 else {}

    def keys(self, prefix):
        return self.ctl("get", "--prefix", "--keys-only", prefix).stdout.split()

    def leader(self):
        def find():
            for i, member in enumerate(self.members):
                status = self.status(i)
                if status and status.get("leader") == status["header"]["member_id"]:
                    return member
            return None

        return eventually(find)


class Member(Process):
    def __init__(self, rig, flags, linked, program, client_options):
        self.address, self.text = free_address(), free_address()
        self.data = rig.directory / f"n{len(rig.nodes)}"
        etcd, self.advertised = rig.etcd.addresses, self.address
        if linked:
            self.to_etcd = [Link(rig.loop, address) for address in etcd]
            self.from_peers = Link(rig.loop, self.address)
            etcd = [link.address for link in self.to_etcd]
            self.advertised = self.from_peers.address
        # Each prefers another member of etcd.
        first = len(rig.nodes) % len(etcd)
        command = [program or os.environ["DEPCACHED"], "--data-dir", self.data]
        command += ["--listen", self.address, "--memcached-listen", self.text]
        command += ["--etcd", ",".join(etcd[first:] + etcd[:first])]
        command += ["--advertise", self.advertised, *flags]
        super().__init__(command, self.data.with_suffix(".log"))
        # Without routing, so that its calls go through this member.
        self.client = depcache.Client(
            self.address, timeout=20, route=False, **client_options
        )

    def cluster(self):
        try:
            return self.client.get_stats(timeout=0.5).cluster
        except depcache.CacheError:
            return depcache.proto.Cluster()

    def call(self, method, request):
        """One RPC to this very member, which no client routes or repeats."""
        with grpc.insecure_channel(self.address) as channel:
            call = channel.unary_unary(f"/depcache.v1.CacheService/{method}")
            answer = call(request.SerializeToString(), timeout=20)
        return getattr(depcache.proto, f"{method}Response").FromString(answer)

    def await_log(self, text, seconds=20):
        eventually(lambda: text in self.log.read_text(), seconds)

    def text_address(self):
        host, port = self.text.split(":")
        return host, int(port)


class Rig:
    def __init__(self, directory):
        self.directory, self.etcd, self.nodes = directory, None, []
        self.loop = asyncio.new_event_loop()
        threading.Thread(target=self.loop.run_forever, daemon=True).start()

    def start_etcd(self, size=1, **options):
        self.etcd = Etcd(self.directory, size, **options)
        self.etcd.leader()
        return self.etcd

    def add(self, *flags, linked=False, program=None, **client_options):
        self.nodes.append(Member(self, flags, linked, program, client_options))
        return self.nodes[-1]

    def form(self, size, *flags, **options):
        """Starts that many more nodes, and waits for all that run to serve."""
        if self.etcd is None:
            self.start_etcd()
        added = [self.add(*flags, **options) for _ in range(size)]
        self.settle()
        return added

    def settled(self, nodes=None):
        nodes = nodes or [node for node in self.nodes if node.process.poll() is None]
        expected = sorted(node.advertised for node in nodes)
        return all(
            view.serving and sorted(each.address for each in view.members) == expected
            for view in (node.cluster() for node in nodes)
        )

    def settle(self, nodes=None):
        eventually(lambda: self.settled(nodes))

    def close(self):
        for node in self.nodes:
            node.kill()
            node.client.close()
            # pytest shows it if the test has failed.
            print(node.log.name, node.log.read_text(), sep="\n")
        for member in self.etcd.members if self.etcd else []:
            member.kill()
        asyncio.run_coroutine_threadsafe(self._drop_links(), self.loop).result()
        self.loop.call_soon_threadsafe(self.loop.stop)

    async def _drop_links(self):
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
