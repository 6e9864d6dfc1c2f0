import functools
import itertools
import os
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from server_fixtures import ROOT, eventually

from depcache.django import cached

HERE = Path(__file__).resolve().parent

_serials = itertools.count()


def _tool(*command):
    script = 'for f in common tools python; do source "scripts/lib/$f.sh"; done; "$@"'
    output = subprocess.check_output(
        ["bash", "-c", script, "bash", *command], cwd=ROOT, text=True
    )
    return Path(output.strip())


@functools.cache
def extras():
    return _tool("python_extras", HERE.parent / "pins.txt")


def django_tests(version):
    return _tool("python_source", "django", version, "tests/cache") / "tests"


class Counted:
    """A cached function that knows whether its last call was a hit."""

    def __init__(self, function, **options):
        def run(*args):
            self.hit = False
            return function(*args)

        self._cached = cached(name=f"counted{next(_serials)}", **options)(run)

    def __call__(self, *args):
        self.hit = True
        return self._cached(*args)

    def warm(self, *args):
        """Calls it until it hits: just after a write, a fill may be refused."""
        return eventually(lambda: (result := [self(*args)]) and self.hit and result)[0]

    def never_hits(self, *args):
        for _ in range(3):
            self(*args)
            if self.hit:
                return False
        return True


class Postgres:
    """A server that listens only on a socket in its own folder."""

    def __init__(self, folder):
        self.folder, self._process = folder, None
        # It refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None

    def settings(self, name="postgres"):
        return {
            "ENGINE": "django.db.backends.postgresql",
            "HOST": str(self.folder),
            "PORT": 5432,
            "NAME": name,
            "USER": "test",
        }

    def start(self, primary=None):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))
        if not found:
            stop = pytest.fail if os.environ.get("REQUIRE_TEST_TOOLS") else pytest.skip
            stop("needs PostgreSQL")
        self._programs = found[-1].parent
        self.folder.mkdir()
        if self._user:
            shutil.chown(self.folder, self._user)
        if primary:
            making = ["pg_basebackup", "-R", "-c", "fast", *primary.address()]
        else:
            making = [
                "initdb",
                "-U",
                "test",
                "-A",
                "trust",
                "-E",
                "UTF8",
                "--no-locale",
            ]
        assert self._spawn(*making, "--no-sync", "-D", "data").wait() == 0
        self._process = self._spawn(
            *("postgres", "-D", "data", "-F", "-h", "", "-p", "5432", "-k", self.folder)
        )
        eventually(lambda: self._spawn("pg_isready", *self.address()).wait() == 0, 60)

    def address(self):
        return ["-h", self.folder, "-p", "5432", "-U", "test"]

    def stop(self):
        if self._process:
            self._process.send_signal(signal.SIGQUIT)
            self._process.wait()

    def _spawn(self, program, *arguments):
        return subprocess.Popen(
            [self._programs / program, *arguments], cwd=self.folder, user=self._user
        )
