"""What `depcache.django` in INSTALLED_APPS starts."""

from django.apps import AppConfig

from . import _hooks, _settings


class DepcacheConfig(AppConfig):
    name = "depcache.django"
    label = "depcache"

    def ready(self) -> None:
        # Bad settings must stop the start, and not the first commit.
        _settings.current()
        _hooks.install()
