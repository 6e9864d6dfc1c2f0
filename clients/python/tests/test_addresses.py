import asyncio

import pytest

from depcache import AsyncClient, Client
from depcache._addresses import parse_addresses


@pytest.mark.parametrize(
    ("text", "endpoints", "path"),
    [
        ("cache_1.example.:1", [("cache_1.example.", 1)], ""),
        ("[::1]:2", [("::1", 2)], ""),
        ("dns:3", [("dns", 3)], ""),
        ("dns:cache:4", [("cache", 4)], ""),
        ("dns:///cache:5", [("cache", 5)], ""),
        ("ipv4:127.0.0.1:6,127.0.0.2:7", [("127.0.0.1", 6), ("127.0.0.2", 7)], ""),
        ("ipv6:[::1]:8", [("::1", 8)], ""),
        ("dns://127.0.0.1:53/cache:9", [("cache", 9)], ""),
        ("dns://cache:10", [("cache", 10)], ""),
        ("dns:///%5B::1%5D:11?unused#too", [("::1", 11)], ""),
        ("dns:///cache", [("cache", 443)], ""),
        ("dns:cache", [("cache", 443)], ""),
        ("dns:///::1", [("::1", 443)], ""),
        ("cache:http", [("cache", 80)], ""),
        ("ipv4:///127.0.0.1:12,", [("127.0.0.1", 12)], ""),
        ("unix:/run/my%20cache", [], "/run/my cache"),
        ("unix:near/by", [], "near/by"),
        ("unix:///run/cache", [], "/run/cache"),
        ("unix-abstract:cache", [], "\0cache"),
    ],
)
def test_grpc_targets_are_addresses(text, endpoints, path):
    [address] = parse_addresses(text)
    assert (list(address.endpoints), address.path) == (endpoints, path)


def test_a_dns_server_in_a_target_gets_a_warning(caplog):
    parse_addresses("dns://127.0.0.1:53/cache:9")
    assert "by the system's resolver, not 127.0.0.1:53" in caplog.text


@pytest.mark.parametrize(
    ("text", "host"), [("cache", "cache"), ("[::1]", "::1"), ("::1", "::1")]
)
def test_with_tls_a_missing_port_is_443(text, host):
    [address] = parse_addresses(text, tls=True)
    assert address.endpoints == ((host, 443),)


@pytest.mark.parametrize(
    "text",
    ["cache", "cache:0", "a..b:1", "::1", ":1", "http://cache:1", "cache:1/", "unix:"],
)
def test_anything_else_is_refused_with_the_right_form(text):
    with pytest.raises(ValueError, match="host:port"):
        parse_addresses(text)


@pytest.mark.parametrize(
    "form", ["dns:///localhost:{port}", "ipv4:127.0.0.2:{port},127.0.0.1:{port}"]
)
def test_both_clients_try_each_endpoint_of_a_target(server, form):
    address = form.format(port=server.address.split(":")[1])
    with Client(address, timeout=20) as cache:
        cache.set("k", b"v")
    assert asyncio.run(AsyncClient(address, timeout=20).get_value("k")) == b"v"
