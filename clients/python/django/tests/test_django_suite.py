"""Django's own tests of a back end, from its source distribution."""

import os
import re
import subprocess
import sys

import django
from server_fixtures import ROOT
from tools import django_tests

PROGRAM = """
import sys, django
from django.conf import settings
backend = {"BACKEND": "depcache.django.Cache", "LOCATION": sys.argv[1]}
backend["OPTIONS"] = {"timeout": 20}
settings.configure(
    INSTALLED_APPS=["depcache.django", "cache"],
    DATABASES={"default": {"ENGINE": "django.db.backends.sqlite3"}},
    CACHES={"default": backend},
    USE_TZ=False,
)
django.setup()

from cache import tests
from django.test import TestCase, override_settings
from django.test.runner import DiscoverRunner

# As for memcached and Redis: the server evicts by memory, not by MAX_ENTRIES.
caches = tests.caches_setting_for_tests(backend, exclude={"cull", "zero_cull"})

@override_settings(CACHES=caches)
class Tests(tests.BaseCacheTests, TestCase):
    pass

runner = DiscoverRunner(verbosity=2)
sys.exit(runner.run_tests(["__main__.Tests"]))
"""


def test_the_back_end_passes_all_but_the_tests_of_culling(shared_server):
    paths = [ROOT / "clients/python/src", django_tests(django.__version__)]
    done = subprocess.run(
        [sys.executable, "-c", PROGRAM, shared_server.address],
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, paths))},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert int(re.search(r"Ran (\d+) tests", done.stderr)[1]) > 50
    assert re.findall(r"^(\w+) .* skipped", done.stderr, re.MULTILINE) == [
        "test_cull",
        "test_cull_delete_when_store_empty",
        "test_zero_cull",
    ]
