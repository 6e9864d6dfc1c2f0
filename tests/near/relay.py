"""A relay that speaks the protocol of Hold, and so can break a rule for either side."""

import contextlib
import queue
import threading
from collections.abc import Iterator
from concurrent import futures

import grpc

from depcache import proto


class Stream:
    """One Hold stream. None ends a queue."""

    def __init__(self) -> None:
        self.to_server: queue.Queue[proto.HoldRequest | None] = queue.Queue()
        self.to_client: queue.Queue[proto.HoldResponse | None] = queue.Queue()


class Honest:
    """Passes everything on. A bug overrides a method."""

    def response(self, stream: Stream, message: proto.HoldResponse) -> None:
        stream.to_client.put(message)

    def grant(self, stream: Stream, answer: proto.GetResponse) -> None:
        """May change an answer that has a hold."""

    def client_vanished(self, stream: Stream) -> None:
        stream.to_server.put(None)


class Relay(grpc.GenericRpcHandler):
    """For one reader at a time. A context manager."""

    def __init__(self, target: str, conduct: Honest) -> None:
        self.conduct, self.stream = conduct, Stream()
        self.channel = grpc.insecure_channel(target)
        self.server = grpc.server(futures.ThreadPoolExecutor(32), handlers=[self])
        self.address = f"127.0.0.1:{self.server.add_insecure_port('127.0.0.1:0')}"
        self.server.start()

    def __enter__(self) -> "Relay":
        return self

    def __exit__(self, *_: object) -> None:
        self.server.stop(None).wait()
        self.channel.close()

    def service(self, call: grpc.HandlerCallDetails) -> grpc.RpcMethodHandler:
        serve = self._hold if call.method.endswith("/Hold") else self._pass_on
        return grpc.stream_stream_rpc_method_handler(
            lambda requests, context: serve(call.method, requests, context)
        )

    def _pass_on(
        self, method: str, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> Iterator[bytes]:
        call = self.channel.stream_stream(method)(_until_broken(requests))
        context.add_callback(call.cancel)
        name = method.rpartition("/")[2]
        try:
            for response in call:
                if name in ("Get", "BatchGet", "Batch", "Pipeline"):
                    message = getattr(proto, f"{name}Response").FromString(response)
                    for answer in _grants(message):
                        self.conduct.grant(self.stream, answer)
                    response = message.SerializeToString()
                yield response
        except grpc.RpcError as error:
            context.abort(error.code(), error.details())

    def _hold(
        self, method: str, requests: Iterator[bytes], context: grpc.ServicerContext
    ) -> Iterator[bytes]:
        stream = self.stream = Stream()

        def from_client() -> None:
            for request in _until_broken(requests):
                stream.to_server.put(proto.HoldRequest.FromString(request))
            self.conduct.client_vanished(stream)

        def from_server() -> None:
            hold = self.channel.stream_stream(
                method,
                proto.HoldRequest.SerializeToString,
                proto.HoldResponse.FromString,
            )
            with contextlib.suppress(grpc.RpcError):
                for message in hold(iter(stream.to_server.get, None)):
                    self.conduct.response(stream, message)
            stream.to_client.put(None)

        for direction in from_client, from_server:
            threading.Thread(target=direction, daemon=True).start()
        for message in iter(stream.to_client.get, None):
            yield message.SerializeToString()


def _until_broken(requests: Iterator[bytes]) -> Iterator[bytes]:
    with contextlib.suppress(grpc.RpcError):
        yield from requests


def _grants(message) -> Iterator[proto.GetResponse]:
    if isinstance(message, proto.GetResponse):
        if message.hold:
            yield message
    elif isinstance(message, proto.OperationResult):
        yield from _grants(message.get)
        yield from _grants(message.batch_get)
    else:
        for result in message.results:
            yield from _grants(result)
