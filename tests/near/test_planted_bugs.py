"""The checker catches a client or a server that breaks one rule of the near cache.

A relay breaks the rule on their behalf. test_faults.py shows that each fault is
harmless while the rules are kept, and mutants.py plants bugs in the sources.
"""

import threading
import time

import faults
import pytest
from relay import Honest, Relay
from scene import CPP, TIMEOUT, standalone

from depcache import proto


class ARecallIsAnsweredBeforeTheCopyGoes(Honest):
    def response(self, stream, message):
        if message.recall:
            stream.to_server.put(proto.HoldRequest(recalled=message.recall))
        stream.to_client.put(message)


class AHitDoesNotCheckTheClock(Honest):
    def response(self, stream, message):
        if message.pong:
            message.time.seconds += 10
        stream.to_client.put(message)


class PongsOvertakeRecalls(Honest):
    def response(self, stream, message):
        if message.recall:
            recall = proto.HoldResponse(
                recall=message.recall, keys=message.keys, all=message.all
            )
            threading.Timer(2 * TIMEOUT, stream.to_client.put, [recall]).start()
        if message.pong:
            stream.to_client.put(
                proto.HoldResponse(
                    holder=message.holder, pong=message.pong, time=message.time
                )
            )


class ARecallLeavesTheMarks(Honest):
    """So it does nothing to an answer that is still on the slow link."""

    granted = 0.0

    def grant(self, stream, answer):
        self.granted = time.monotonic()

    def response(self, stream, message):
        if time.monotonic() < self.granted + faults.LAG / 2:
            del message.keys[:]
        stream.to_client.put(message)


class ACopyIgnoresItsHoldTime(Honest):
    def grant(self, stream, answer):
        answer.ClearField("hold_time")


class AHoldIsReleasedWhileItsCopyIsKept(Honest):
    def grant(self, stream, answer):
        stream.to_server.put(proto.HoldRequest(release=[answer.hold]))


class ABrokenStreamEndsItsHolds(Honest):
    def client_vanished(self, stream):
        stream.to_server.put(proto.HoldRequest(leave=True))
        stream.to_server.put(None)


def relayed(scene, conduct):
    relay = Relay(scene.servers[0].address, conduct)
    scene.links[0].target = relay.address
    return relay


def test_the_relay_alone_is_no_bug(rig):
    scene = standalone(rig, {"cpp": CPP})
    with relayed(scene, Honest()):
        scene.assert_harmless(faults.only_the_server_sees_a_break)


BUGS = {
    ARecallIsAnsweredBeforeTheCopyGoes: faults.recalls_are_slow,
    AHitDoesNotCheckTheClock: faults.recalls_are_cut_off,
    PongsOvertakeRecalls: faults.nothing_fails,
    ARecallLeavesTheMarks: faults.recalls_overtake_answers,
    ACopyIgnoresItsHoldTime: faults.nothing_fails,
    AHoldIsReleasedWhileItsCopyIsKept: faults.nothing_fails,
    ABrokenStreamEndsItsHolds: faults.only_the_server_sees_a_break,
}


@pytest.mark.parametrize("bug", BUGS, ids=lambda bug: bug.__name__)
def test_a_planted_bug_is_caught(rig, bug):
    scene = standalone(rig, {"cpp": CPP})
    with relayed(scene, bug()):
        scene.assert_caught(BUGS[bug])


def test_a_server_that_forgets_its_last_run_is_caught(rig):
    scene = standalone(rig, {"cpp": CPP}, faults.LONG_TIMEOUT)
    (server,) = scene.servers

    def lose_the_marker():
        server.kill()
        (marker,) = server.data.glob("NEAR-*")
        marker.unlink()
        server.start()

    scene.assert_caught(
        lambda scene: faults.unnoticed(scene, lose_the_marker), "--lossy"
    )
