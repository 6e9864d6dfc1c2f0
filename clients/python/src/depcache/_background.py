"""Work that no caller should wait for.

No call in this package waits for a lock. A signal handler may raise between any
two instructions, and would sooner or later leave one held.
"""

import _thread
import importlib
import logging
import os
import sys
from collections.abc import Callable
from typing import Any

log = logging.getLogger("depcache")


def unpatched(module: str, name: str) -> Any:
    """The standard library's own object, even if gevent has replaced it."""
    monkey = sys.modules.get("gevent.monkey")
    if monkey is not None and monkey.is_object_patched(module, name):
        return monkey.get_original(module, name)
    return getattr(importlib.import_module(module), name, None)


def _is_uwsgi_master() -> bool:
    """It forks without the GIL, so a worker hangs if a thread had that just then."""
    uwsgi = sys.modules.get("uwsgi")
    if uwsgi is None or not hasattr(uwsgi, "worker_id"):
        return False
    return uwsgi.worker_id() == 0 and uwsgi.masterpid() in (0, os.getpid())


def spawn(work: Callable[[], None], *, native: bool = False) -> bool:
    """Starts a thread that does not delay the exit. False if none can start.

    Under gevent it is a greenlet, unless it is `native`.
    """
    if _is_uwsgi_master():
        return False
    start = _thread.start_new_thread
    if native:
        start = unpatched("_thread", "start_new_thread")
    try:
        start(work, ())
    except RuntimeError:  # The interpreter is exiting, or has too many threads.
        return False
    return True


def destroy_gevent_hub() -> None:
    """gevent gives each real thread an event loop, and does not free it."""
    if gevent := sys.modules.get("gevent"):
        gevent.get_hub().destroy(destroy_loop=True)


class Chore:
    """Runs `work` after each `wake`, on one thread at a time."""

    def __init__(self, work: Callable[[], None], *, native: bool = False) -> None:
        self._work, self._native = work, native
        self._wanted = False
        self._running = unpatched("_thread", "allocate_lock")()

    def wake(self) -> bool:
        """False if the work cannot run."""
        self._wanted = True
        return self._running.locked() or spawn(self._run, native=self._native)

    def join(self, seconds: float) -> None:
        """Waits at most that long for the work to end. It must not be woken again."""
        self._running.acquire(timeout=max(seconds, 0))

    def _run(self) -> None:
        while self._wanted and self._running.acquire(False):
            try:
                self._wanted = False
                self._work()
            except Exception:
                log.exception("background work failed")
            finally:
                self._running.release()
