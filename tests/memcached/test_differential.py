"""Sends the same random commands to memcached and to depcached.

docs/memcached.md lists the deliberate differences. The commands here avoid them,
except for the two that `Side` evens out: cas values, and the spaces with which
memcached pads a number that has become shorter.
"""

import os
import random
import re
import time

import pytest

SEED = int(os.environ.get("DEPCACHE_SEED", "1"))
ROUNDS = int(os.environ.get("DEPCACHE_ROUNDS", "3"))

KEYS = [b"a", b"b", b"c:d", b"e.f", "ж".encode(), b"\xff\x01", b"k" * 250]
NUMBERS = [b"0", b"1", b"9", b"10", b"+7", b"007", b"%d" % (2**64 - 1), b"%d" % 2**63]
NOT_NUMBERS = [b"x", b"-1", b"1x", b"1.5", b"%d" % 2**64]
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
    def __init__(self, wire):
        self.wire = wire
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

    def holds_a_huge_number(self, key):
        match = re.match(rb"VALUE .*\n\+?(\d+)\r", self.wire.say(b"get %s\r\n" % key))
        return match is not None and 2**63 <= int(match[1]) < 2**64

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
        value = rng.choice([*NUMBERS, *NOT_NUMBERS, b"", b"a\r\nb", b"v" * 20_000])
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


@pytest.mark.parametrize("seed", range(SEED, SEED + ROUNDS))
def test_replies_match_memcacheds(seed, server, real_memcached, connect):
    rng = random.Random(seed)
    ours, theirs = Side(connect(server.text)), Side(connect(real_memcached))
    for _ in range(5000):
        key = rng.choice(KEYS)
        request = random_request(rng, key)
        # From 2^63 up, memcached looks for a minus sign past the end of the value,
        # so its answer depends on what that memory held before.
        if request.startswith((b"incr", b"decr")) and theirs.holds_a_huge_number(key):
            continue
        expected = theirs.run(request, key)
        # pytest shows this history if the test fails.
        print(request[:400], expected[:400])
        assert ours.run(request, key) == expected
