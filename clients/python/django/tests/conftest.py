"""Django with a SQLite file, a PostgreSQL server and its standby."""

import itertools
import shutil
import sys
import tempfile
from pathlib import Path

import django
import pytest
from django.conf import settings
from django.core.management import call_command
from django.db import connections
from django.test import override_settings
from server_fixtures import Server
from tools import Postgres, extras

# Not under pytest's folder, which PostgreSQL's user could not enter.
FOLDER = Path(tempfile.mkdtemp(prefix="depcache-django-"))
FOLDER.chmod(0o755)
PRIMARY, STANDBY = Postgres(FOLDER / "primary"), Postgres(FOLDER / "standby")
SQLITE = {
    "ENGINE": "django.db.backends.sqlite3",
    "NAME": FOLDER / "sqlite",
    "OPTIONS": {"init_command": "PRAGMA journal_mode=WAL; PRAGMA synchronous=OFF"},
}
_prefixes = itertools.count()


class Router:
    alias = "default"

    def db_for_read(self, model, **hints):
        return Router.alias

    db_for_write = db_for_read


sys.path.append(str(extras()))
settings.configure(
    ALLOWED_HOSTS=["*"],
    DATABASES={
        "default": SQLITE,
        "mirror": {**SQLITE, "TEST": {"MIRROR": "default"}},
        "postgresql": PRIMARY.settings(),
        "standby": STANDBY.settings(),
    },
    DATABASE_ROUTERS=[Router()],
    INSTALLED_APPS=[
        "depcache.django",
        "django.contrib.auth",
        "django.contrib.contenttypes",
        "django.contrib.sessions",
        "library",
    ],
    MIDDLEWARE=[
        "django.contrib.sessions.middleware.SessionMiddleware",
        "django.middleware.csrf.CsrfViewMiddleware",
        "django.contrib.auth.middleware.AuthenticationMiddleware",
        "django.contrib.messages.middleware.MessageMiddleware",
    ],
    SECRET_KEY="test",
    TEMPLATES=[{"BACKEND": "django.template.backends.django.DjangoTemplates"}],
)
django.setup()


def pytest_unconfigure():
    STANDBY.stop()
    PRIMARY.stop()
    shutil.rmtree(FOLDER)


def create_tables(alias):
    call_command("migrate", database=alias, run_syncdb=True, verbosity=0)
    with connections[alias].cursor() as cursor:
        cursor.execute(
            "CREATE TABLE library_note (id integer PRIMARY KEY, author_id integer"
            " REFERENCES library_author ON DELETE CASCADE)"
        )


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture
def use_server():
    overrides = []

    def use(server, **options):
        cache = {
            "BACKEND": "depcache.django.Cache",
            "LOCATION": server.address,
            "KEY_PREFIX": f"test{next(_prefixes)}",
            "OPTIONS": {"timeout": 20, **options},
        }
        overrides.append(override_settings(CACHES={"default": cache}))
        overrides[-1].enable()

    yield use
    for override in reversed(overrides):
        override.disable()


@pytest.fixture(autouse=True)
def _empty_cache(use_server, shared_server):
    use_server(shared_server)


@pytest.fixture(scope="session")
def sqlite_tables():
    create_tables("default")


@pytest.fixture(scope="session")
def postgresql_tables():
    PRIMARY.start()
    create_tables("postgresql")
    return PRIMARY


@pytest.fixture(scope="session")
def standby(postgresql_tables):
    STANDBY.start(PRIMARY)
    return connections["standby"]


def empty_database(alias):
    from django.contrib.auth.models import User
    from library.models import Author, Book, Shelf

    Router.alias = alias
    for model in (Book, Author, Shelf, User):
        model.objects.all().delete()
    yield connections[alias]
    Router.alias = "default"
    connections.close_all()


@pytest.fixture
def sqlite(sqlite_tables):
    yield from empty_database("default")


@pytest.fixture
def postgresql(postgresql_tables):
    yield from empty_database("postgresql")


@pytest.fixture(params=["sqlite", "postgresql"])
def db(request):
    """The connection that all models use."""
    return request.getfixturevalue(request.param)
