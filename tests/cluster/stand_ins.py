"""Small gRPC servers that stand in for a faulty etcd, a member and an old member."""

import contextlib
import functools
import subprocess
import threading
from concurrent import futures

import grpc
from google.protobuf import descriptor_pb2, message_factory
from server_fixtures import ROOT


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
def peer_messages():
    folder = ROOT / "service/cluster/routing"
    command = ["protoc", "-I", folder, "-o/dev/stdout", "peer.proto"]
    described = subprocess.run(command, capture_output=True, check=True).stdout
    files = descriptor_pb2.FileDescriptorSet.FromString(described).file
    messages = message_factory.GetMessages(files)
    return {name.rpartition(".")[2]: each for name, each in messages.items()}


class PeerCalls(list):
    """The methods that members have called. `spoil` may change a check's answers."""

    spoil = None

    def of(self, *methods):
        return sum(map(self.count, methods))


class PeerProxy(_Server):
    """Passes the other members' calls on to one member."""

    def __init__(self, calls):
        self.calls, self.channel = calls, None
        self.connected = threading.Event()
        super().__init__()

    @classmethod
    @contextlib.contextmanager
    def form(cls, rig, size, *flags):
        """Gives a cluster with a proxy before each member, and their PeerCalls."""
        calls = PeerCalls()
        peer_messages()
        rig.start_etcd()
        with contextlib.ExitStack() as stack:
            for _ in range(size):
                proxy = stack.enter_context(cls(calls))
                node = rig.add("--advertise", proxy.address, *flags)
                node.advertised = proxy.address
                node.await_log("listening on")
                proxy.channel = stack.enter_context(grpc.insecure_channel(node.address))
                proxy.connected.set()
            rig.settle()
            yield rig.nodes, calls

    def service(self, call):
        return grpc.unary_unary_rpc_method_handler(
            lambda request, context: self.answer(call.method, request, context)
        )

    def answer(self, method, request, context):
        self.connected.wait(20)
        self.calls.append(method.rpartition("/")[2])
        try:
            response = self.channel.unary_unary(method)(request, timeout=20)
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())
        if not (method.endswith("/Check") and self.calls.spoil):
            return response
        asked = peer_messages()["CheckRequest"].FromString(request)
        told = peer_messages()["CheckResponse"].FromString(response)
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
