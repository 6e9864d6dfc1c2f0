"""One driver and one server last for the whole run, so tests use names of their own."""

import asyncio
import itertools
import json
import os
import shutil
import subprocess
import threading
from pathlib import Path

import pytest
from driver import PATIENCE_SECONDS, Driver
from relay import Relay
from server_fixtures import ROOT, Server

import depcache

SKIPPED = 77
PROXY_VARIABLES = ["http_proxy", "https_proxy", "grpc_proxy", "all_proxy"]


def pytest_addoption(parser):
    parser.addoption("--driver", help="LANGUAGE or LANGUAGE-VARIANT")
    parser.addoption("--old-server", action="store_true", help="it has no ExtendLease")


def pytest_configure(config):
    config.addinivalue_line("markers", "new_server: left out by --old-server")


def pytest_runtest_setup(item):
    if item.get_closest_marker("new_server") and item.config.getoption("old_server"):
        pytest.skip("needs a newer server")


@pytest.fixture(scope="session")
def manifest(pytestconfig):
    name = pytestconfig.getoption("driver")
    if name is None:
        pytest.exit("give --driver, such as --driver cpp", pytest.ExitCode.USAGE_ERROR)
    language, dash, variant = name.partition("-")
    path = ROOT / "clients" / language / f"driver{dash}{variant}.json"
    manifest = {"name": name, "folder": path.parent, **json.loads(path.read_text())}
    for program in manifest.get("needs", []):
        if shutil.which(program) is None:
            code = 1 if os.environ.get("REQUIRE_TEST_TOOLS") else SKIPPED
            pytest.exit(f"{program} is not on PATH", code)
    return manifest


@pytest.fixture(scope="session")
def loop():
    loop = asyncio.new_event_loop()
    threading.Thread(target=loop.run_forever, daemon=True).start()
    return loop


@pytest.fixture(scope="session")
def proxy(loop, shared_server):
    """Where the proxy variables point. It never answers."""
    trap = Relay(loop, shared_server.address)
    trap.hold()
    yield trap
    trap.close()


@pytest.fixture(scope="session")
def start_driver(manifest, proxy):
    build = Path(os.environ.get("BUILD_DIR", ROOT / "build")).resolve()
    own = build / "drivers" / manifest["name"]
    own.mkdir(parents=True, exist_ok=True)
    variables = {**os.environ, "BUILD_DIR": str(build), "DRIVER_DIR": str(own)}
    if "build" in manifest:
        command = ["bash", "-c", manifest["build"]]
        subprocess.run(command, cwd=manifest["folder"], env=variables, check=True)
    for name in ["no_proxy", "NO_PROXY", "no_grpc_proxy"]:
        variables.pop(name, None)
    for name in PROXY_VARIABLES:
        variables[name] = variables[name.upper()] = f"http://{proxy.address}"
    drivers = []

    def start():
        drivers.append(Driver(manifest["run"], manifest["folder"], variables))
        return drivers[-1]

    yield start
    for driver in drivers:
        driver.kill()


@pytest.fixture(scope="session")
def shared_driver(start_driver):
    return start_driver()


@pytest.fixture
def driver(shared_driver):
    shared_driver.warnings.clear()
    return shared_driver


@pytest.fixture(scope="session")
def shared_server(tmp_path_factory):
    server = Server(tmp_path_factory.mktemp("server"))
    yield server
    server.kill()


@pytest.fixture(scope="session")
def witness(shared_server):
    """Sees the shared server directly, whatever the client under test does."""
    with depcache.Client(shared_server.address, timeout=PATIENCE_SECONDS) as client:
        yield client


@pytest.fixture
def new_relay(loop, shared_server):
    relays = []

    def new_relay(target=shared_server.address):
        relays.append(Relay(loop, target))
        return relays[-1]

    yield new_relay
    for relay in relays:
        relay.close()


@pytest.fixture
def relay(new_relay):
    return new_relay()


@pytest.fixture
def new_client(driver, relay):
    """Opens a client, by default behind `relay` and with a timeout that never ends."""
    clients = []

    def new_client(address=relay.address, timeout_ms=20_000, **options):
        clients.append(driver.open(address, timeout_ms=timeout_ms, **options))
        return clients[-1]

    yield new_client
    driver.end_loaders()
    relay.heal()
    for client in clients:
        client.close()


@pytest.fixture
def client(new_client):
    return new_client()


class Names:
    """`n.page` is a key or a tag that no other test uses."""

    _tests = itertools.count()

    def __init__(self):
        self.prefix = f"test{next(self._tests)}-"

    def __getattr__(self, name):
        return self.prefix + name

    def many(self, count):
        return [f"{self.prefix}{i}" for i in range(count)]


@pytest.fixture
def n():
    return Names()
