"""The tags that stand for tables.

A tag names neither the database nor KEY_PREFIX. So a write reaches what was read
through any alias or replica, and by any release that shares the database.
"""

import functools
from collections.abc import Iterable
from typing import Any

from django.apps import apps
from django.db.models import Model
from django.db.models.signals import class_prepared
from django.dispatch import receiver

from ._sql import Effects, table_name

# On every value.
ALL_TABLES = "django/tables"

_MAX_TAG_BYTES = 1024

# A model for its tables, or a tag.
Source = type[Model] | str


def table_tag(table: str) -> str:
    return f"django/table:{table}"


def tags_of(sources: Iterable[Source]) -> set[str]:
    if isinstance(sources, str):
        raise TypeError(f"expected a list of models or tags: write [{sources!r}]")
    tags = set()
    for source in sources:
        if isinstance(source, str):
            # One bad tag would fail the invalidation of all that go with it.
            if not 0 < len(source.encode()) <= _MAX_TAG_BYTES:
                raise ValueError(f"a tag takes 1 to 1,024 bytes, got {source!r}")
            tags.add(source)
        elif isinstance(source, type) and issubclass(source, Model):
            for model in (source, *source._meta.get_parent_list()):
                tags.add(table_tag(table_name(model._meta.db_table)))
        else:
            raise TypeError(f"expected a model class or a tag, got {source!r}")
    return tags


def written_by(effects: Effects) -> set[str]:
    if effects.writes_anything:
        return {ALL_TABLES}
    tables = effects.writes.union(*map(_reached_by_delete, effects.deletes))
    return set(map(table_tag, tables))


@functools.lru_cache(maxsize=2048)
def _reached_by_delete(table: str) -> frozenset[str]:
    """Where ON DELETE could lead, if the database has it on these foreign keys."""
    references = [
        (table_name(model._meta.db_table), table_name(target._meta.db_table))
        for models in list(apps.all_models.values())
        for model in list(models.values())
        for field in model._meta.local_fields
        if field.remote_field
        and not isinstance(target := field.remote_field.model, str)
    ]
    reached = {table}
    while more := {child for child, to in references if to in reached} - reached:
        reached |= more
    return frozenset(reached)


@receiver(class_prepared)
def _forget_references(**_: Any) -> None:
    _reached_by_delete.cache_clear()
