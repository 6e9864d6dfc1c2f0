import asyncio
import contextlib
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import pytest
from grpc import StatusCode
from helpers import code_of
from server_fixtures import ROOT, eventually

from depcache import AsyncClient, Client, Tls, proto


@contextlib.contextmanager
def scripted_server(pipeline, make_client=Client, timeout=20, **others):
    """For what the real server cannot be made to do, or does not show."""
    handler = grpc.stream_stream_rpc_method_handler(
        pipeline,
        proto.PipelineRequest.FromString,
        proto.PipelineResponse.SerializeToString,
    )
    service = grpc.method_handlers_generic_handler(
        "depcache.v1.CacheService", {"Pipeline": handler, **others}
    )
    server = grpc.server(ThreadPoolExecutor(4), [service])
    port = server.add_insecure_port("127.0.0.1:0")
    server.start()
    try:
        client = make_client(f"127.0.0.1:{port}", timeout=timeout)
        with contextlib.closing(client):
            yield client
    finally:
        server.stop(None).wait()


def test_concurrent_calls_share_messages_and_get_their_own_answers(
    server, aio, monkeypatch
):
    sizes = []
    message = proto.PipelineResponse

    class Counted:
        def FromString(data):
            response = message.FromString(data)
            sizes.append(len(response.results))
            return response

    monkeypatch.setattr(proto, "PipelineResponse", Counted)

    async def main():
        await aio.set("n", b"0")
        server.freeze()
        calls = asyncio.gather(*(aio.increment("n") for _ in range(1500)))
        await asyncio.sleep(0)
        server.thaw()
        return await calls

    assert sorted(asyncio.run(main())) == list(range(1, 1501))
    assert len(sizes) < 10
    assert max(sizes) <= 1000


def test_a_bad_call_does_not_fail_its_neighbours(aio):
    async def main():
        calls = [aio.get(key) for key in ["a", "", "\ud800", "b"] * 20]
        return await asyncio.gather(*calls, return_exceptions=True)

    failed = [isinstance(result, Exception) for result in asyncio.run(main())]
    assert failed == [False, True, True, False] * 20


def test_reads_that_overflow_a_shared_response_are_repeated_alone(aio):
    async def main():
        await aio.set("big", bytes(15 << 20))
        reads = await asyncio.gather(*(aio.get("big") for _ in range(7)))
        return [len(read.value) for read in reads]

    assert asyncio.run(main()) == [15 << 20] * 7


def test_only_plain_reads_are_repeated_after_they_were_sent():
    seen = []

    def drop(requests, context):
        seen.append(next(requests).operations[0].WhichOneof("kind"))
        context.abort(StatusCode.UNAVAILABLE, "dropped")

    with scripted_server(drop) as client:
        assert code_of(client.increment, "k") == StatusCode.UNAVAILABLE
        assert code_of(client.set, "k", b"") == StatusCode.UNAVAILABLE
        assert code_of(client.get, "k", lease=1) == StatusCode.UNAVAILABLE
        assert seen == ["increment", "set", "get"]
        assert code_of(client.get, "k") == StatusCode.UNAVAILABLE
        assert seen[3:] == ["get"] * 3


def test_a_stream_that_stops_answering_is_replaced():
    streams = []

    def deaf_at_first(requests, context):
        streams.append(context)
        for request in requests:
            if context is not streams[0]:
                yield proto.PipelineResponse(
                    results=[{"get": {}} for _ in request.operations]
                )

    with scripted_server(deaf_at_first) as client:
        assert code_of(client.get, "k", timeout=0.1) == StatusCode.DEADLINE_EXCEEDED
        eventually(lambda: code_of(client.get, "k", timeout=0.2) == StatusCode.OK)


def test_reads_go_on_while_a_working_server_cannot_confirm_an_invalidation():
    def answer(requests, context):
        for request in requests:
            yield proto.PipelineResponse(
                results=[{"get": {}} for _ in request.operations]
            )

    attempts = []

    def failing_disk(request, context):
        attempts.append(request)
        context.abort(StatusCode.UNAVAILABLE, "the disk failed")

    flush = grpc.unary_unary_rpc_method_handler(failing_disk)
    with scripted_server(answer, Flush=flush) as client:
        assert code_of(client.flush, timeout=0.3) != StatusCode.OK
        assert code_of(client.get, "k") == StatusCode.OK
        tried = len(attempts)
        eventually(lambda: len(attempts) > tried)


class Stuck:
    """A server with one item, at which the first `count` Flushes get nowhere."""

    def __init__(self, count):
        self.count, self.found = count, True

    def pipeline(self, requests, context):
        for request in requests:
            read = {"get": {"found": self.found}}
            yield proto.PipelineResponse(results=[read] * len(request.operations))

    def flush(self, request, context):
        self.count -= 1
        if self.count >= 0:
            eventually(lambda: not context.is_active())
        else:
            time.sleep(0.2)
            self.found = False
        return b""

    def client(self, kind):
        flush = grpc.unary_unary_rpc_method_handler(self.flush)
        return scripted_server(self.pipeline, kind, timeout=1, Flush=flush)


def finish(call, *args, **kwargs):
    """Runs a call of either client."""
    result = call(*args, **kwargs)
    return asyncio.run(result) if asyncio.iscoroutine(result) else result


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_no_read_passes_an_invalidation_that_got_stuck_on_its_way(kind):
    with Stuck(1).client(kind) as client:
        assert finish(client.get, "k", timeout=20).found
        assert code_of(finish, client.flush) == StatusCode.DEADLINE_EXCEEDED
        assert not finish(client.get, "k", timeout=20).found


@pytest.mark.parametrize("kind", [Client, AsyncClient])
def test_reads_go_on_while_a_working_server_is_too_slow_to_confirm(kind):
    with Stuck(1000).client(kind) as client:
        assert code_of(finish, client.flush) == StatusCode.DEADLINE_EXCEEDED
        eventually(lambda: code_of(finish, client.get, "k") == StatusCode.OK)


def test_a_deadline_holds_for_shared_and_lone_calls(server, cache):
    cache.set("k", b"v")
    server.freeze()
    assert code_of(cache.get, "k", timeout=0.05) == StatusCode.DEADLINE_EXCEEDED
    assert code_of(cache.get_stats, timeout=0.05) == StatusCode.DEADLINE_EXCEEDED
    server.thaw()
    assert cache.get("k").value == b"v"


def test_the_client_reconnects(server, cache):
    cache.set("k", b"v")
    server.kill()
    assert code_of(cache.get, "k") == StatusCode.UNAVAILABLE
    server.start()
    eventually(lambda: code_of(cache.set, "k", b"w") == StatusCode.OK)


FORK = """
import os, signal, sys, depcache
cache = depcache.Client(sys.argv[1], timeout=10)
# The first fork finds the client unused; the others find it connected.
for n in range(10):
    if (child := os.fork()) == 0:
        signal.alarm(15)
        cache.set(f"child{n}", b"")
        cache.get_stats()
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0
    assert cache.get(f"child{n}").found
    assert cache.get_stats().sets == n + 1
"""


def test_a_client_works_on_both_sides_of_a_fork(server):
    command = [sys.executable, "-c", FORK, server.address]
    subprocess.run(command, cwd=ROOT / "clients/python/src", check=True, timeout=30)


def test_mutual_tls_and_tokens(start_server, tmp_path):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    (tmp_path / "tokens").write_text(f"read-write {'w' * 32}\nread-only {'r' * 32}\n")
    (tmp_path / "tokens").chmod(0o600)
    server = start_server(
        *("--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"),
        *("--tls-client-ca", tmp_path / "ca.pem", "--token-file", tmp_path / "tokens"),
    )

    def client(letter, ca="ca.pem", name="localhost", wait=20):
        tls = Tls(
            ca_file=tmp_path / ca,
            cert_file=tmp_path / "client.pem",
            key_file=tmp_path / "client.key",
            server_name=name,
        )
        return Client(
            server.address, tls=tls, token=letter * 32, timeout=20, max_wait=wait
        )

    assert code_of(client("w").set, "k", b"1") == StatusCode.OK
    assert code_of(client("r").delete, "k") == StatusCode.PERMISSION_DENIED
    assert client("r").get_or_compute("k", lambda: 2) == 1
    assert client("r").get_or_compute("new", lambda: 2) == 2
    assert client("w").get_stats().misses == 1  # It did not poll for a lease.
    assert client("w").get("new", lease=60).lease_granted
    with pytest.raises(ZeroDivisionError):
        client("w", wait=0.1).get_or_compute("new", lambda: 1 / 0)
    assert client("w").inspect("new").leased  # Another's lease is left alone.
    assert code_of(client("x").get_or_compute, "k", int) == StatusCode.UNAUTHENTICATED
    assert code_of(client("w", ca="other-ca.pem").get, "k") == StatusCode.UNAVAILABLE
    assert code_of(client("w", name="other").get, "k") == StatusCode.UNAVAILABLE


def test_tls_verifies_each_address_by_its_own_name(start_server, tmp_path):
    subprocess.run([ROOT / "tests/support/make_certs.sh", tmp_path], check=True)
    flags = "--tls-cert", tmp_path / "server.pem", "--tls-key", tmp_path / "server.key"
    named, unnamed = start_server(*flags), start_server(*flags)
    # The same loopback address, by a name that the certificate lacks.
    both = [named.address, unnamed.address.replace("127.0.0.1", "[::ffff:127.0.0.1]")]
    ca = tmp_path / "ca.pem"
    with Client(both, tls=Tls(ca_file=ca), timeout=20) as client:
        assert code_of(client.get, "k") == StatusCode.OK
        named.kill()
        assert code_of(client.get, "k") == StatusCode.UNAVAILABLE
    tls = Tls(ca_file=ca, server_name="localhost")
    with Client(both, tls=tls, timeout=20) as client:
        assert code_of(client.get, "k") == StatusCode.OK


def unary(name, answer):
    return grpc.unary_unary_rpc_method_handler(
        answer,
        getattr(proto, f"{name}Request").FromString,
        getattr(proto, f"{name}Response").SerializeToString,
    )


def test_a_stranger_at_a_members_address_gets_no_call(server, cache):
    tables = []

    def hint(requests, context):
        for request in requests:
            results = [{"get": {"fill_token": "entry"}} for _ in request.operations]
            yield proto.PipelineResponse(results=results, slots_revision=7)

    def slots(request, context):
        tables.append(request)
        return proto.GetSlotsResponse(
            revision=7, addresses=[server.address], owners=[0] * 4096
        )

    with scripted_server(hint, GetSlots=unary("GetSlots", slots)) as client:
        eventually(lambda: client.get("k") and tables)
        for _ in range(50):
            assert client.get("k").fill_token == "entry"
            time.sleep(0.02)
    assert cache.get_stats().misses == 0


class Flaky:
    """A server, or a proxy before one, that fails the RPCs in `failing`."""

    def __init__(self, *failing):
        self.failing, self.ran = failing, []

    def run(self, name, context):
        if name in self.failing:
            context.abort(StatusCode.UNAVAILABLE, "not now")
        self.ran.append(name)

    def pipeline(self, requests, context):
        for request in requests:
            self.run("Get", context)
            yield proto.PipelineResponse(
                results=[{"get": {}} for _ in request.operations]
            )

    def client(self):
        def handler(name):
            def answer(request, context):
                self.run(name, context)
                return getattr(proto, f"{name}Response")()

            return unary(name, answer)

        names = ["InvalidateTag", "GetVersions"]
        return scripted_server(self.pipeline, **{name: handler(name) for name in names})


def test_kept_names_go_first_after_an_outage_that_a_proxy_reported():
    proxy = Flaky("Get", "GetVersions", "InvalidateTag")
    with proxy.client() as client:
        assert code_of(client.invalidate_tag, "t", timeout=0.5) != StatusCode.OK
        time.sleep(0.5)
        proxy.failing = ()
        eventually(lambda: code_of(client.get, "k") == StatusCode.OK)
    assert proxy.ran.index("InvalidateTag") < proxy.ran.index("Get")


def test_reads_go_on_while_a_kept_invalidation_keeps_failing():
    server = Flaky("InvalidateTag")
    with server.client() as client:
        assert code_of(client.invalidate_tag, "t", timeout=0.5) != StatusCode.OK
        assert code_of(client.get, "k") == StatusCode.OK
        server.failing = ()
        eventually(lambda: "InvalidateTag" in server.ran)
