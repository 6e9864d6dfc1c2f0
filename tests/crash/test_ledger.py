"""The ledger catches what it is there for: an old copy of the directory plants it."""

import random
import shutil

import pytest
from daemon import Daemon
from rounds import Site


@pytest.mark.parametrize("fault", ["lost invalidation", "revived item"])
def test_the_ledger_catches_a_directory_that_went_back(tmp_path, fault):
    site = Site(tmp_path / "data", random.Random(1))
    ledger = site.ledgers[0]
    site.leave_snapshot()
    shutil.copytree(site.path, tmp_path / "old")
    with Daemon(site.path) as server:
        server.connect()
        if fault == "lost invalidation":
            ledger.invalidate_tags(server)
        else:
            ledger.delete(server, next(iter(ledger.live)))
    shutil.rmtree(site.path)
    (tmp_path / "old").rename(site.path)
    message = "versions" if fault == "lost invalidation" else "items"
    with pytest.raises(AssertionError, match=f"expected {message}"), site.serving():
        pass
