"""The clients of one server. Django makes a back end per thread, and all share them."""

import atexit
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from django.core.exceptions import ImproperlyConfigured

from .._background import log
from .._backlog import MAX_NAMES
from .._client import AsyncClient, Client
from .._errors import OUTAGES, CacheError
from .._options import Tls
from ._tags import ALL_TABLES

# For a server that is known to be down. The client keeps what it could not send.
_BRIEF_SECONDS = 0.005
# A client notices the server's return within 2 s, and then sends what it has kept.
_RECOVERY_SECONDS = 2.5
_POLL_SECONDS = 0.02


class Clients:
    def __init__(self, address: str | Sequence[str], options: Mapping[str, Any]):
        if isinstance(tls := options.get("tls"), Mapping):
            options = {**options, "tls": Tls(**tls)}
        self.blocking = Client(address, **options)
        self.asyncio = AsyncClient(address, **options)
        self._wary_until = 0.0
        atexit.register(self._deliver_before_exit)

    def may_be_behind(self) -> bool:
        """Whether the server may lack invalidations, of this process or of others."""
        now = time.monotonic()
        if _is_down(self.blocking) or _is_down(self.asyncio):
            self._wary_until = now + _RECOVERY_SECONDS
        return now < self._wary_until or self.kept() > 0

    def kept(self) -> int:
        """How many invalidations are waiting for the server."""
        return len(self.blocking._session._backlog.names)

    def patience(self) -> float | None:
        """The timeout of a call that would otherwise be retried all through one."""
        return _BRIEF_SECONDS if _is_down(self.blocking) else None

    def invalidate_tags(self, tags: Collection[str]) -> None:
        """Raises no CacheError, because the write has been committed."""
        ordered = sorted(tags)
        for start in range(0, len(ordered), MAX_NAMES):
            part = ordered[start : start + MAX_NAMES]
            try:
                self.blocking.invalidate_tag(part, timeout=self.patience())
            except CacheError as error:
                if error.code in OUTAGES:
                    log.info("%r will be invalidated later: %s", part, error)
                else:
                    log.error("%r could not be invalidated: %s", part, error)

    def invalidate_namespaces(self, namespaces: Collection[str]) -> None:
        try:
            self.blocking.invalidate_namespace(namespaces, timeout=self.patience())
        except CacheError as error:
            excuse(error)

    def _deliver_before_exit(self) -> None:
        """A management command may end within an outage that lasts only a moment."""
        session = self.blocking._session
        give_up = session.deadline(None)
        while self.kept() and time.monotonic() < give_up:
            session.process()  # After a fork, this starts the sending.
            time.sleep(_POLL_SECONDS)
        if lost := self.kept():
            log.error(
                "%d invalidations are lost, so old values may be served: once the "
                "server is back, run `depcache invalidate --tag %s`",
                lost,
                ALL_TABLES,
            )


def _is_down(client: Client | AsyncClient) -> bool:
    return bool(client._session.process().router.any_node().down)


def excuse(error: CacheError) -> None:
    """Raises the error, unless it is an outage."""
    if error.code not in OUTAGES:
        raise error
    log.info("going on without the cache: %s", error)


_shared: dict[str, Clients] = {}


def clients_for(address: str | Sequence[str], options: Mapping[str, Any]) -> Clients:
    identity = repr((address, sorted(options.items())))
    if identity not in _shared:
        try:
            _shared.setdefault(identity, Clients(address, options))
        except (TypeError, ValueError) as error:
            raise ImproperlyConfigured(
                f"bad LOCATION or OPTIONS for depcache.django.Cache: {error}"
            ) from error
    return _shared[identity]
