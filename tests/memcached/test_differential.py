"""Sends the same random commands to memcached and to depcached.

docs/memcached.md lists the deliberate differences. The commands here avoid them,
except for those that `Side` evens out: cas values, the spaces with which memcached
pads a number that has become shorter, and its clock's whole seconds.
"""

import base64
import os
import random
import re
import struct
import time

import pytest
from packets import Packet, exchange

SEED = int(os.environ.get("DEPCACHE_SEED", "1"))
ROUNDS = int(os.environ.get("DEPCACHE_ROUNDS", "3"))

KEYS = [b"a", b"b", b"c:d", b"e.f", "ж".encode(), b"\xff\x01", b"k" * 250]
NUMBERS = [b"0", b"1", b"9", b"10", b"+7", b"007", b"%d" % (2**64 - 1), b"%d" % 2**63]
NOT_NUMBERS = [b"x", b"-1", b"1x", b"1.5", b"%d" % 2**64]
# A cas value that neither server has given out.
UNUSED = b"%d" % 2**60
VALUES = [*NUMBERS, *NOT_NUMBERS, b"", b"a\r\nb", b"v" * 20_000]
# The opcodes of the binary protocol, quiet forms included.
READS = [0x00, 0x09, 0x0C, 0x0D]
TOUCHES = [0x1C, 0x1D, 0x1E, 0x23, 0x24]
STORES = [0x01, 0x02, 0x03, 0x11, 0x12, 0x13]
JOINS = [0x0E, 0x0F, 0x19, 0x1A]
COUNTS = [0x05, 0x06, 0x15, 0x16]
DELETES = [0x04, 0x14]
COUNTERS = [
    *(f"cmd_{name}" for name in ["get", "set", "flush", "touch"]),
    *(f"{name}_hits" for name in ["get", "delete", "incr", "decr", "cas", "touch"]),
    *(f"{name}_misses" for name in ["get", "delete", "incr", "decr", "cas", "touch"]),
    "cas_badval",
]
MALFORMED = [
    b"",
    b"GET a",
    b"get",
    b"get " + b"k" * 251,
    b"gat soon a",
    b"set a 0 0",
    b"set a x 0 1",
    b"set a 0 x 1",
    b"set a 0 0 -1",
    b"set a 0 0 1 noreply extra",
    b"set a 0 0 1\r\nabc",
    b"cas a 0 0 1",
    b"delete",
    b"delete a 5",
    b"delete a 0 0",
    b"delete a b c d",
    b"incr a",
    b"touch a",
    b"touch a soon",
    b"flush_all soon",
    b"verbosity",
    b"stats nonsense",
]


class Side:
    def __init__(self, connect, address):
        self.wire = connect(address)
        self.binary = connect(address)
        self.uniques = {}

    def run(self, request, key):
        request = request.replace(b"<unique>", self.uniques.get(key, b"0"))
        replies = self.wire.say(request)
        if request.startswith((b"incr", b"decr")):
            self.unpad(key)

        def hide_unique(match):
            self.uniques[match[2]] = match[3]
            return match[1] + b"\r\n"

        return re.sub(rb"(VALUE (\S+) \d+ \d+) (\d+)\r\n", hide_unique, replies)

    def run_meta(self, request, key):
        request = request.replace(b"<unique>", self.uniques.get(key, UNUSED))
        reply = self.wire.say(request)
        if request.startswith(b"ma"):
            self.unpad(key)
        line, end, data = reply.partition(b"\r\n")
        if match := re.search(rb" c([1-9]\d*)", line):
            self.uniques[key] = match[1]
            line = line.replace(match[0], b" c")
        line = re.sub(rb" t(\d+)", lambda t: b" t%d" % round(int(t[1]), -3), line)
        return line + end + data

    def run_binary(self, request, compares):
        if compares:
            request = request._replace(
                unique=int(self.uniques.get(request.key, UNUSED))
            )
        replies = exchange(self.binary, request)
        if request.opcode in COUNTS:
            self.unpad(request.key)
        if replies and replies[0].unique:
            self.uniques[request.key] = b"%d" % replies[0].unique
        return [reply._replace(unique=reply.unique != 0) for reply in replies]

    def counters(self):
        stats = dict(re.findall(rb"STAT (\S+) (\S+)", self.wire.say(b"stats\r\n")))
        return {name: stats[name.encode()] for name in COUNTERS}

    def unpad(self, key):
        pattern = rb"VALUE \S+ (\d+) \d+\r\n(\d+) *\r\nEND\r\n"
        if match := re.fullmatch(pattern, self.wire.say(b"get %s\r\n" % key)):
            flags, number = match.groups()
            self.wire.say(
                b"set %s %s 0 %d\r\n%s\r\n" % (key, flags, len(number), number)
            )


def random_request(rng, key):
    now = int(time.time())
    exptime = b"%d" % rng.choice([0, 0, 0, 3600, 2592000, now + 3600, now - 3600, -1])
    end = rng.choice([b"", b"", b"", b" ", b" noreply"]) + rng.choice([b"\r\n", b"\n"])
    dice = rng.random()
    if dice < 0.4:
        verb = rng.choice([b"set", b"add", b"replace", b"append", b"prepend", b"cas"])
        value = rng.choice(VALUES)
        flags = rng.choice([0, 1, 2**32 - 1])
        unique = b" <unique>" if verb == b"cas" else b""
        line = b"%s %s  %d %s %d%s" % (verb, key, flags, exptime, len(value), unique)
        return line + end + value + b"\r\n"
    if dice < 0.7:
        verb = rng.choice([b"get", b"gets", b"gat " + exptime, b"gats " + exptime])
        return b" ".join([verb, *rng.sample(KEYS, rng.randint(1, 4))]) + b"\r\n"
    if dice < 0.82:
        amount = rng.choice(NUMBERS * 3 + NOT_NUMBERS)
        return b"%s %s %s" % (rng.choice([b"incr", b"decr"]), key, amount) + end
    if dice < 0.87:
        return b"delete " + key + rng.choice([b"", b" 0"]) + end
    if dice < 0.92:
        return b"touch %s %s" % (key, exptime) + end
    if dice < 0.925:
        return rng.choice([b"flush_all", b"flush_all 0", b"verbosity 0"]) + end
    return rng.choice(MALFORMED) + b"\r\n"


def random_meta_request(rng, key):
    def some(*flags):
        return rng.sample(flags, rng.randint(0, min(len(flags), 5)))

    name, flags = key, some(b"k", b"Oab", b"Lpath")
    if not key.isascii():
        name, flags = base64.b64encode(key), [b"b", *flags]
    ttl = b"T%d" % rng.choice([0, 3000, 2592000, int(time.time()) + 9000])
    dice, data = rng.random(), b""
    if dice < 0.35:
        value = rng.choice(VALUES)
        mode = b"M" + rng.choice([b"S", b"S", b"E", b"R", b"A", b"P"])
        flags += some(b"q", b"c", b"C<unique>", b"F4294967295", ttl, mode)
        words, data = [b"ms", name, b"%d" % len(value)], value + b"\r\n"
    elif dice < 0.7:
        words = [b"mg", name]
        # memcached returns a key in the form that the item was last written with.
        if name != key and b"k" in flags:
            flags.remove(b"k")
        flags += some(b"q", b"c", b"f", b"s", b"t", b"u", b"v", ttl)
    elif dice < 0.8:
        words = [b"md", name]
        flags += some(b"q", b"C<unique>")
    else:
        words = [b"ma", name]
        mode = b"M" + rng.choice([b"I", b"+", b"D", b"-"])
        flags += some(b"N5000", ttl, b"J7", b"D" + rng.choice(NUMBERS), mode)
        flags += some(b"t", b"c", b"v", b"C<unique>")
    return b" ".join(words + flags) + b"\r\n" + data


def random_binary_request(rng, key):
    exptime = rng.choice([0, 0, 3600, 2592001, int(time.time()) + 3600])
    opcode = rng.choice(READS * 2 + TOUCHES + STORES * 2 + JOINS + COUNTS + DELETES)
    extras = value = b""
    if opcode in STORES + JOINS:
        value = rng.choice(VALUES)
    if opcode in STORES:
        extras = struct.pack(">II", rng.choice([0, 2**32 - 1]), exptime)
    elif opcode in TOUCHES:
        extras = struct.pack(">I", exptime)
    elif opcode in COUNTS:
        amount, exptime = int(rng.choice(NUMBERS)), rng.choice([exptime, 2**32 - 1])
        extras = struct.pack(">QQI", amount, 7, exptime)
    if rng.random() < 0.01:
        return rng.choice([Packet(0x08), Packet(0x18, bytes(4)), Packet(0x55)])
    return Packet(opcode, extras, key, value, opaque=rng.getrandbits(31))


def is_awkward_number(sides, key, compares=False):
    """Reads from both sides, so that their counters stay level."""
    _, reply = (side.wire.say(b"get %s\r\n" % key) for side in sides)
    # From 2^63 up, memcached looks for a minus sign past the end of the value, so
    # its answer depends on what that memory held before.
    match = re.match(rb"VALUE .*\n\+?(\d+)\r", reply)
    if match and 2**63 <= int(match[1]) < 2**64:
        return True
    return compares and reply.endswith(b" 0\r\n\r\nEND\r\n")


@pytest.fixture
def sides(server, real_memcached, connect):
    return Side(connect, server.text), Side(connect, real_memcached)


each_seed = pytest.mark.parametrize("seed", range(SEED, SEED + ROUNDS))


@each_seed
def test_classic_replies_match_memcacheds(seed, sides):
    rng = random.Random(seed)
    ours, theirs = sides
    for _ in range(5000):
        key = rng.choice(KEYS)
        request = random_request(rng, key)
        if request.startswith((b"incr", b"decr")) and is_awkward_number(sides, key):
            continue
        expected = theirs.run(request, key)
        # pytest shows this history if the test fails.
        print(request[:400], expected[:400])
        assert ours.run(request, key) == expected


@each_seed
def test_meta_replies_and_counters_match_memcacheds(seed, sides):
    rng = random.Random(seed)
    ours, theirs = sides
    for _ in range(3000):
        key = rng.choice(KEYS)
        request = random_meta_request(rng, key)
        compares = b"<unique>" in request
        if request.startswith(b"ma") and is_awkward_number(sides, key, compares):
            continue
        expected = theirs.run_meta(request, key)
        print(request[:400], expected[:400])
        assert ours.run_meta(request, key) == expected
    assert ours.counters() == theirs.counters()


@each_seed
def test_binary_replies_and_counters_match_memcacheds(seed, sides):
    rng = random.Random(seed)
    ours, theirs = sides
    for _ in range(3000):
        request = random_binary_request(rng, rng.choice(KEYS))
        compares = rng.random() < 0.2
        if request.opcode in COUNTS and is_awkward_number(sides, request.key, compares):
            continue
        expected = theirs.run_binary(request, compares)
        print(str(request)[:400], compares, str(expected)[:400])
        assert ours.run_binary(request, compares) == expected
    assert ours.counters() == theirs.counters()


def test_classic_counters_match_memcacheds(sides):
    script = [
        b"set a 0 0 1\r\n1\r\nadd a 0 0 1\r\n1\r\nappend b 0 0 1\r\n1",
        b"gets a b a\r\ngat 0 a b\r\ntouch a 0\r\ntouch b 0 noreply",
        *[b"cas a 0 0 1 <unique>\r\n2"] * 2,
        b"cas b 0 0 1 1\r\n2\r\nincr a 1\r\nincr b 1\r\ndecr a 1\r\ndecr b 1",
        b"delete a\r\ndelete a\r\nflush_all",
    ]
    ours, theirs = sides
    for request in [*script, b"stats reset"]:
        assert ours.run(request + b"\r\n", b"a") == theirs.run(request + b"\r\n", b"a")
        assert ours.counters() == theirs.counters()


def test_recaching_goes_as_in_memcached(sides):
    script = [
        *[b"mg k N200 s c v"] * 2,
        b"ms k 2 T3000 C<unique>\r\nv1",
        b"mg k h u",
        *[b"mg k h R100 v"] * 2,
        *[b"mg k R5000 c v"] * 2,
        b"md k I T2000",
        b"ms k 2 C<unique>\r\nv2",
        b"ms k 2 C<unique> I F5 T9000\r\nv3",
        *[b"mg k t f c v"] * 2,
        b"ms k 2 C<unique>\r\nv4",
        b"mg k v",
        b"md k I",
        b"md k",
        b"md k I",
    ]
    errors = [b"mg", b"mg k v v", b"mg k Y", b"mg k Tx", b"ms k x", b"ms k 1 MX\r\nv"]
    ours, theirs = sides
    for request in [*script, *errors, b"me k", b"mz k", b"mn"]:
        expected = theirs.run_meta(request + b"\r\n", b"k")
        assert ours.run_meta(request + b"\r\n", b"k") == expected, request
