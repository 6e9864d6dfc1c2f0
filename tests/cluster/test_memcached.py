"""The meta and binary protocols through any member."""

import os
import re
import struct
import subprocess

import pytest
from rig import Rig

KEYS = [b"r.%c" % letter for letter in b"abcdefghijklmnopqrstuvwxyz"]


@pytest.fixture(scope="module")
def two(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("cluster"))
    try:
        yield rig.form(2, "--memcached-wildcards", "off")
    finally:
        rig.close()


@pytest.fixture
def wires(two, connect):
    two[0].client.flush()
    return [connect(node.text_address()) for node in two]


def ask_in_binary(wire, opcode, key, extras=b"", value=b""):
    """Returns the status and the body of the reply."""
    body = extras + key + value
    header = struct.pack(">BBHB3xI12x", 0x80, opcode, len(key), len(extras), len(body))
    wire.socket.sendall(header + body)
    magic, status, size = struct.unpack(">B5xHI12x", wire.reader.read(24))
    assert magic == 0x81
    return status, wire.reader.read(size)


def test_memccapable_passes_in_binary(two):
    host, port = two[0].text_address()
    command = ["memccapable", "-b", "-t", "30", "-h", host, "-p", str(port)]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.stdout.count("[pass]") == 27, run.stdout + run.stderr


def test_one_client_in_the_cluster_wins_the_right_to_recache(wires):
    a, b = wires
    for key in KEYS:
        unique = re.fullmatch(rb"HD c(\d+) W\r\n", a.say(b"mg %s c N30\r\n" % key))[1]
        assert b.say(b"mg %s N30\r\n" % key) == b"HD Z\r\n"
        assert (
            a.say(b"ms %s 2 q C%s\r\nv\n\r\nmd %s I q\r\n" % (key, unique, key)) == b""
        )
        assert b.say(b"mg %s v O1\r\n" % key) == b"VA 2 O1 X W\r\nv\n\r\n"


def test_a_binary_key_may_hold_anything_and_an_oversized_set_removes_it(two, connect):
    a, b = (connect(node.text_address()) for node in two)
    key = b"a b\r\n\xff".ljust(250, b"k")
    assert ask_in_binary(a, 0x01, key, bytes(8), b"v\n") == (0, b"")
    assert ask_in_binary(b, 0x00, key) == (0, bytes(4) + b"v\n")
    assert ask_in_binary(b, 0x01, key, bytes(8), bytes(17 << 20)) == (3, b"Too large.")
    assert ask_in_binary(a, 0x00, key) == (1, b"Not found")


def test_a_query_lists_the_cluster_and_a_dump_lists_one_member(wires):
    a, _ = wires
    a.say(b"".join(b"ms %s 0 q\r\n\r\n" % key for key in KEYS))
    assert a.say(b"get r.*\r\nmg r.* v\r\n") == b"END\r\nEN\r\n"
    listing = b"".join(b"1 %s\r\n" % key[2:] for key in KEYS)
    expected = b"VALUE r.* 0 %d\r\n%s\r\nEND\r\n" % (len(listing), listing)
    assert a.say(b"query_dimension r.*\r\n") == expected
    dumps = b"".join(wire.say(b"lru_crawler metadump all\r\n") for wire in wires)
    assert sorted(re.findall(rb"key=(\S+)", dumps)) == KEYS


@pytest.mark.parametrize("change", [b"md root q", b"md root I q", b"ma root q"])
def test_every_protocol_misses_once_a_key_in_another_slot_changes(
    two, wires, connect, change
):
    a, b = wires
    binary = connect(two[1].text_address())
    for key in KEYS:
        for read, hit, miss in [
            (lambda k: b.say(b"mg %s\r\n" % k), b"HD\r\n", b"EN\r\n"),
            (lambda k: ask_in_binary(binary, 0x00, k)[0], 0, 1),
        ]:
            stores = b"ms root 1 q\r\n1\r\nms %s 0 q\r\n\r\n" % key
            assert a.say(stores + b"dependency %s root\r\n" % key) == b"OK\r\n"
            assert read(key) == hit
            assert a.say(change + b"\r\n") == b""
            assert read(key) == miss


def test_a_member_counts_the_commands_of_its_own_clients(wires):
    a, b = wires
    b.say(b"stats reset\r\n")
    a.say(b"stats reset\r\nset k 0 0 1 noreply\r\n1\r\nget k x\r\nma k\r\ndelete x\r\n")
    for name in [
        b"cmd_set",
        b"get_hits",
        b"get_misses",
        b"incr_hits",
        b"delete_misses",
    ]:
        assert b"STAT %s 1\r\n" % name in a.say(b"stats\r\n")
        assert b"STAT %s 0\r\n" % name in b.say(b"stats\r\n")


@pytest.mark.skipif("DEPCACHE_RELEASED" not in os.environ, reason="needs the release")
def test_a_released_owner_runs_classic_commands_and_refuses_the_rest(rig, connect):
    (released,) = rig.form(1, program=os.environ["DEPCACHE_RELEASED"])
    (current,) = rig.form(1)
    old = connect(released.text_address())
    text, binary = connect(current.text_address()), connect(current.text_address())
    refused = 0
    for key in KEYS:
        for writer, reader in [(old, text), (text, old)]:
            request = b"set %s 0 0 1\r\n1\r\nincr %s 1\r\n" % (key, key)
            assert writer.say(request) == b"STORED\r\n2\r\n"
            assert (
                reader.say(b"gat 0 %s\r\n" % key)
                == b"VALUE %s 0 1\r\n2\r\nEND\r\n" % key
            )
        meta = text.say(b"ms %s 1 q\r\n3\r\n" % key)
        status, body = ask_in_binary(binary, 0x00, key)
        if meta:
            refused += 1
            assert meta == b"SERVER_ERROR " + body + b"\r\n"
            assert status == 0x83 and b"older depcached" in body
        else:
            assert (status, body) == (0, bytes(4) + b"3")
    assert 0 < refused < len(KEYS)
