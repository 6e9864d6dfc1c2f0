"""The clients of one server. Django makes a back end per thread, and all share them."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from django.core.exceptions import ImproperlyConfigured

from .._background import log
from .._backlog import MAX_NAMES
from .._client import AsyncClient, Client
from .._errors import OUTAGES, CacheError
from .._options import Tls

# For a server that is known to be down. The client keeps what it could not send.
_BRIEF_SECONDS = 0.005


class Clients:
    def __init__(self, address: str | Sequence[str], options: Mapping[str, Any]):
        if isinstance(tls := options.get("tls"), Mapping):
            options = {**options, "tls": Tls(**tls)}
        self.blocking = Client(address, **options)
        self.asyncio = AsyncClient(address, **options)

    def kept(self) -> int:
        """How many invalidations are waiting for the server."""
        return len(self.blocking._session._backlog.names)

    def patience(self) -> float | None:
        """The timeout of a call that would otherwise be retried all through one."""
        down = self.blocking._session.process().router.any_node().down
        return _BRIEF_SECONDS if down else None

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
