"""Small gRPC servers that stand in for a faulty etcd, a member and an old member."""

import contextlib
import functools
import subprocess
import threading
from concurrent import futures

import grpc
from google.protobuf import descriptor_pb2, message_factory
from server_fixtures import ROOT

CONTROL_KEYS = b"/depcache/default/c/"


class _Server(grpc.GenericRpcHandler):
    """Answers every method with `answer`, in bytes. A context manager."""

    def __init__(self):
        self.server = grpc.server(futures.ThreadPoolExecutor(32), handlers=[self])
        self.address = f"127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.server.start()

    def service(self, call):
        return grpc.stream_stream_rpc_method_handler(
            lambda requests, context: self.answer(call.method, requests, context)
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.server.stop(None).wait()


class LossyEtcd(_Server):
    """Passes calls on to etcd. While `losing` is set, watches lose their events."""

    def __init__(self, etcd):
        self.channel = grpc.insecure_channel(etcd.addresses[0])
        self.losing, self.lost = threading.Event(), 0
        super().__init__()

    def answer(self, method, requests, context):
        call = self.channel.stream_stream(method)(requests)
        context.add_callback(call.cancel)
        try:
            for response in call:
                if method.endswith("/Watch") and self.losing.is_set():
                    self.lost += 1
                else:
                    yield response
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())

    def __exit__(self, *_):
        super().__exit__()
        self.channel.close()


@functools.cache
def _messages(proto):
    path = ROOT / "service/cluster" / proto
    command = ["protoc", "-I", path.parent, "-o/dev/stdout", path.name]
    described = subprocess.run(command, capture_output=True, check=True).stdout
    files = descriptor_pb2.FileDescriptorSet.FromString(described).file
    messages = message_factory.GetMessages(files)
    return {name.rpartition(".")[2]: each for name, each in messages.items()}


class LyingEtcd(LossyEtcd):
    """Keeps a member behind etcd in two ways that it cannot repair.

    While `stalled`, watches lose their events and lists fail, but leases are renewed.
    While the "Range" or "Watch" method is in `hides_names_from`, its answers lack the
    invalidated names, but the numbers of the transactions show no gap.
    """

    def __init__(self, etcd):
        self.messages = _messages("etcd/etcd.proto")
        self.stalled, self.hides_names_from = False, set()
        super().__init__(etcd)

    def answer(self, method, requests, context):
        name = method.rpartition("/")[2]
        if name == "Range" and self.stalled:
            request = next(requests)
            if self.messages["RangeRequest"].FromString(request).range_end:
                context.abort(grpc.StatusCode.UNAVAILABLE, "stalled")
            requests = iter([request])
        for response in super().answer(method, requests, context):
            if name == "Watch" and self.stalled:
                continue
            hides = name in self.hides_names_from
            yield self._without_names(name, response) if hides else response

    def _without_names(self, method, response):
        told = self.messages[f"{method}Response"].FromString(response)
        entries = told.events if method == "Watch" else told.kvs
        for entry in list(entries):
            key = entry.kv.key if method == "Watch" else entry.key
            if not key.startswith(CONTROL_KEYS):
                entries.remove(entry)
        return told.SerializeToString()


class PeerCalls(list):
    """The methods that members have called.

    `spoil` may change a check's answers. With `confirms_all`, the proxies say for their
    members that every revision is applied.
    """

    spoil = None
    confirms_all = False

    def of(self, *methods):
        return sum(map(self.count, methods))


class PeerProxy(_Server):
    """Passes the other members' calls on to one member."""

    def __init__(self, calls):
        self.calls, self.channel = calls, None
        self.messages = _messages("routing/peer.proto")
        self.connected = threading.Event()
        super().__init__()

    @classmethod
    @contextlib.contextmanager
    def add(cls, rig, calls, *flags):
        """Gives a new node with a proxy before it."""
        with cls(calls) as proxy:
            node = rig.add("--advertise", proxy.address, *flags)
            node.advertised = proxy.address
            node.await_log("listening on")
            with grpc.insecure_channel(node.address) as proxy.channel:
                proxy.connected.set()
                yield node

    @classmethod
    @contextlib.contextmanager
    def form(cls, rig, size, *flags):
        """Gives a cluster with a proxy before each member, and their PeerCalls."""
        calls = PeerCalls()
        rig.start_etcd()
        with contextlib.ExitStack() as stack:
            for _ in range(size):
                stack.enter_context(cls.add(rig, calls, *flags))
            rig.settle()
            yield rig.nodes, calls

    def service(self, call):
        return grpc.unary_unary_rpc_method_handler(
            lambda request, context: self.answer(call.method, request, context)
        )

    def answer(self, method, request, context):
        self.connected.wait(20)
        self.calls.append(method.rpartition("/")[2])
        if method.endswith("/Await") and self.calls.confirms_all:
            return b""
        try:
            response = self.channel.unary_unary(method)(request, timeout=20)
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())
        if not (method.endswith("/Check") and self.calls.spoil):
            return response
        asked = self.messages["CheckRequest"].FromString(request)
        told = self.messages["CheckResponse"].FromString(response)
        for question, standing in zip(asked.questions, told.standings, strict=True):
            self.calls.spoil(question, standing)
        return told.SerializeToString()


class OldMember(_Server):
    """Registers as format 1 has it, and says that it has applied every revision."""

    def __init__(self, etcd):
        super().__init__()
        self.etcd = etcd
        self.lease = etcd.ctl("lease", "grant", "600").stdout.split()[1]
        key = f"/depcache/default/c/member/{int(self.lease, 16)}"
        assert etcd.ctl("put", "--lease", self.lease, key, self.address).returncode == 0

    def answer(self, method, requests, context):
        if not method.endswith("/Await"):
            context.abort(grpc.StatusCode.UNIMPLEMENTED, method)
        yield b""

    def __exit__(self, *_):
        self.etcd.ctl("lease", "revoke", self.lease)
        super().__exit__()
