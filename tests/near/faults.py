"""Each fault comes and goes, and says whether it struck: if not, it is tried again."""

import time
from collections.abc import Callable

from links import ANSWERS, CUT, PINGS, RECALLS, REQUESTS
from scene import PATIENCE, SHORT_TIMEOUT, TIMEOUT, Scene, Server
from server_fixtures import eventually

import depcache

# Readers go round their keys a few times in this, and it costs no holder its time.
LAG = 0.05
# For a server or a cluster: copies last until writers are back after a fault.
LONG_TIMEOUT = "--near-timeout=3s"
# A member gives no time beyond its lease, which the others wait out if it fails.
LONG_LEASE = [LONG_TIMEOUT, "--cluster-lease=60s"]
SHORT_LEASE = [LONG_TIMEOUT, "--cluster-lease=2s"]
# For the checker, whose writers then do not wait long for a member that has gone.
AROUND_A_MEMBER = ["--across-slots", "--lossy", "--timeout-ms=300"]
# In which its writers try again after a failure.
COMEBACK = 0.6


def _outlast(scene: Scene, begin: Callable[[], None] = lambda: None) -> bool:
    """Waits until writers have given up on the readers, and have gone on."""
    timeouts = scene.count("timeouts")
    begin()
    time.sleep(2 * TIMEOUT)
    return scene.count("timeouts") > timeouts


def _go_on(scene: Scene) -> bool:
    """Says whether writers met plenty of copies meanwhile."""
    waits = scene.count("waits")
    time.sleep(1.5)
    return scene.count("waits") > waits + 20


def nothing_fails(scene: Scene) -> bool:
    return _go_on(scene)


def _slow(scene: Scene, traffic: str) -> bool:
    with scene.lagging(LAG, traffic):
        return _go_on(scene)


def recalls_are_slow(scene: Scene) -> bool:
    return _slow(scene, RECALLS)


def recalls_overtake_answers(scene: Scene) -> bool:
    return _slow(scene, ANSWERS)


def recalls_overtake_requests(scene: Scene) -> bool:
    return _slow(scene, REQUESTS)


def _cut(scene: Scene, *traffic: str) -> bool:
    with scene.lagging(CUT, *traffic):
        return _outlast(scene)


def recalls_are_cut_off(scene: Scene) -> bool:
    """Writers wait until the readers run out of time, and say that they leave."""
    with scene.lagging(CUT, RECALLS):
        waits = scene.count("waits")
        time.sleep(2 * TIMEOUT)
        return scene.count("waits") > waits and scene.count("holds") == 0


def pings_are_cut_off(scene: Scene) -> bool:
    return _cut(scene, PINGS)


def everything_is_cut_off(scene: Scene) -> bool:
    return _cut(scene, PINGS, RECALLS, REQUESTS, ANSWERS)


def pongs_are_late_and_pings_stop(scene: Scene) -> bool:
    """The last pong is old when it comes, and no recall gets through behind it."""
    with scene.lagging(TIMEOUT / 2, RECALLS):
        time.sleep(TIMEOUT)
        return _cut(scene, PINGS, RECALLS)


def only_the_server_sees_a_break(scene: Scene) -> bool:
    with scene.lagging(CUT, RECALLS):
        return _outlast(scene, scene.links[0].break_holds_at_the_server)


def readers_are_frozen(scene: Scene) -> bool:
    """They wake up with copies, and before the recalls that wait for them."""

    def freeze() -> None:
        for reader in scene.readers.values():
            reader.freeze()

    with scene.lagging(CUT, RECALLS):
        struck = _outlast(scene, freeze)
        for reader in scene.readers.values():
            reader.thaw()
        time.sleep(LAG)
    return struck


def readers_are_killed(scene: Scene) -> bool:
    def kill() -> None:
        for reader in scene.readers.values():
            reader.kill()

    struck = _outlast(scene, kill)
    scene.start_readers()
    return struck


def a_reader_forks(scene: Scene) -> bool:
    """Neither may the child use its parent's copies, nor its exit end their holds."""
    with scene.lagging(LAG, RECALLS):
        for _ in range(2):
            scene.readers["python"].fork()
            time.sleep(2 * LAG)
    return True


def unnoticed(scene: Scene, event: Callable[[], None]) -> bool:
    """Readers hear nothing of `event`, and use their copies until the time runs out."""
    with scene.lagging(CUT, PINGS, RECALLS):
        watches = scene.watch()
        event()
        for server in scene.servers:
            eventually(lambda server=server: _takes_a_write(server), PATIENCE)
        time.sleep(COMEBACK)
    return all(has_hit() for has_hit in watches)


def _takes_a_write(server: Server) -> bool:
    try:
        return bool(server.client.invalidate_tag("probe"))
    except depcache.CacheError:
        return False


def the_server_is_killed(scene: Scene) -> bool:
    """Twice, so that neither a shorter timeout nor a brief run may end the wait."""
    (server,) = scene.servers
    watches = []

    def crash() -> None:
        for _ in range(2):
            server.kill()
            server.start(SHORT_TIMEOUT)
        watches.extend(scene.watch())

    # On a later try.
    if server.command[-1] == SHORT_TIMEOUT:
        server.stop()
        server.start(LONG_TIMEOUT)
        scene.await_near_hits()
    return unnoticed(scene, crash) and all(has_hit() for has_hit in watches)


def the_server_restarts(scene: Scene) -> bool:
    (server,) = scene.servers

    def restart() -> None:
        # Else waiting for the connections to close would outlast the copies anyway.
        scene.links[0].break_holds_at_the_server()
        server.stop()
        server.start()

    return unnoticed(scene, restart)


def _slots_move(scene: Scene, go: Callable[[], None], come: Callable[[], None]) -> bool:
    """The second member's slots go to the first, and come back."""
    everyone = scene.servers
    held = scene.count("holds", everyone[1:]) > 0
    scene.servers = everyone[:1]
    go()
    scene.await_near_hits()
    scene.servers = everyone
    come()
    return held


def _settle(scene: Scene, event: Callable[[], None]) -> None:
    event()
    eventually(lambda: scene.rig.settled(scene.servers), PATIENCE)


def a_member_leaves_and_joins(scene: Scene) -> bool:
    member = scene.servers[1]

    def leave() -> None:
        scene.links[1].break_holds_at_the_server()
        _settle(scene, member.stop)

    return _slots_move(
        scene,
        lambda: unnoticed(scene, leave),
        lambda: unnoticed(scene, lambda: _settle(scene, member.start)),
    )


def a_member_is_frozen(scene: Scene) -> bool:
    member = scene.servers[1]
    return _slots_move(
        scene,
        lambda: unnoticed(scene, lambda: _settle(scene, member.freeze)),
        lambda: _settle(scene, member.thaw),
    )


def a_member_is_killed(scene: Scene) -> bool:
    member = scene.servers[1]
    return _slots_move(
        scene,
        lambda: unnoticed(scene, lambda: _settle(scene, member.kill)),
        lambda: _settle(scene, member.start),
    )


def a_member_is_cut_off_from_etcd(scene: Scene) -> bool:
    """It can still answer pings."""
    (link,) = scene.servers[1].to_etcd

    def cut() -> None:
        _settle(scene, link.cut)
        time.sleep(COMEBACK)

    return _slots_move(scene, cut, lambda: _settle(scene, link.heal))
