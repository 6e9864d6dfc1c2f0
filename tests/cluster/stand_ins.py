"""Small gRPC servers that stand in for a faulty etcd and for an old member."""

import threading
from concurrent import futures

import grpc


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
