"""The DEPCACHE setting."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from django.conf import settings
from django.core.cache import caches
from django.core.exceptions import ImproperlyConfigured
from django.core.signals import setting_changed
from django.dispatch import receiver

from .._options import seconds
from ._backend import Cache


@dataclass(frozen=True)
class Settings:
    # None if another back end has the alias, as is usual in tests.
    cache: Cache | None
    replica_lag: Mapping[str, float]


@functools.cache
def current() -> Settings:
    given = dict(getattr(settings, "DEPCACHE", {}))
    alias, lags = given.pop("CACHE", "default"), given.pop("REPLICA_LAG", {})
    if given:
        raise ImproperlyConfigured(
            f"DEPCACHE takes CACHE and REPLICA_LAG, got {list(given)}"
        )
    if alias not in settings.CACHES:
        raise ImproperlyConfigured(f"DEPCACHE['CACHE']: {alias!r} is not in CACHES")
    cache = caches.create_connection(alias)
    return Settings(
        cache if isinstance(cache, Cache) else None,
        {database: _lag(database, lag) for database, lag in lags.items()},
    )


def _lag(database: str, lag: Any) -> float:
    field = f"DEPCACHE['REPLICA_LAG'][{database!r}]"
    if database not in settings.DATABASES:
        raise ImproperlyConfigured(f"{field} names no alias in DATABASES")
    try:
        return seconds(field, lag)
    except (TypeError, ValueError):
        raise ImproperlyConfigured(f"{field} must be seconds, got {lag!r}") from None


@receiver(setting_changed)
def _reload(setting: str, **_: Any) -> None:
    if setting in ("CACHES", "DEPCACHE"):
        current.cache_clear()
