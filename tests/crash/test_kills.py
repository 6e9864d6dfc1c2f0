import os
import time

from rounds import PHASES, Rounds


def test_kill_9_in_any_phase_loses_no_invalidation_and_revives_no_item(tmp_path):
    seed = int(os.environ.get("DEPCACHE_SEED") or 1)
    kills = int(os.environ.get("DEPCACHE_KILLS") or 30)
    seconds = float(os.environ.get("DEPCACHE_SOAK_SECONDS") or "inf")
    began = time.monotonic()
    rounds = Rounds(tmp_path, seed)
    while rounds.kills.total() < kills and time.monotonic() - began < seconds:
        rounds.play()
    # A busy machine makes kills land late.
    for _ in range(200):
        if not all(rounds.kills[phase] for phase in PHASES):
            rounds.play()
    print(f"seed {seed}, {time.monotonic() - began:.0f} s, {rounds.finish()}")
    assert all(rounds.kills[phase] for phase in PHASES), rounds.kills
