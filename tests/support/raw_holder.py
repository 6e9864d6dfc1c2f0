"""A Hold stream that answers only when a test says so."""

import itertools
import queue
import time

import grpc

from depcache import proto

SERVICE = "/depcache.v1.CacheService/"
PATIENCE = 60


class Caller:
    """Makes each call once, to one server."""

    def __init__(self, address, token=None):
        own_connection = [("grpc.use_local_subchannel_pool", 1)]
        self.channel = grpc.insecure_channel(address, own_connection)
        self.metadata = [("authorization", f"Bearer {token}")] if token else []

    def _method(self, kind, name):
        return kind(
            SERVICE + name,
            getattr(proto, f"{name}Request").SerializeToString,
            getattr(proto, f"{name}Response").FromString,
        )

    def start(self, name, /, **fields):
        """Returns the call's future."""
        request = getattr(proto, f"{name}Request")(**fields)
        method = self._method(self.channel.unary_unary, name)
        return method.future(request, PATIENCE, self.metadata)

    def call(self, name, /, **fields):
        return self.start(name, **fields).result()

    def stream(self, name, requests):
        method = self._method(self.channel.stream_stream, name)
        return method(requests, 5 * PATIENCE, self.metadata)

    def near(self):
        return self.call("GetStats").near

    def close(self):
        self.channel.close()


class RawHolder(Caller):
    """Pings once, and then is as good as frozen."""

    def __init__(self, address, token=None):
        super().__init__(address, token)
        self._outbox = queue.SimpleQueue()
        self._pings = itertools.count(1)
        self.responses = self.stream("Hold", iter(self._outbox.get, None))
        sent = time.monotonic()
        self.ping()
        greeting = next(self.responses)
        self.id = greeting.holder
        self.time = greeting.time.ToTimedelta().total_seconds()
        # By time.monotonic: the server must wait at least until then.
        self.ends = sent + self.time

    def send(self, **fields):
        self._outbox.put(proto.HoldRequest(**fields))

    def ping(self):
        self.send(ping=next(self._pings))

    def get(self, key):
        return self.call("Get", key=key, holder=self.id)

    def hold(self, key):
        answer = self.get(key)
        assert answer.hold != 0
        return answer.hold

    def next_recall(self):
        return next(each for each in self.responses if each.recall != 0)

    def close(self):
        self._outbox.put(None)
        super().close()
