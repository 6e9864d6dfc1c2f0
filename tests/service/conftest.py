from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
from operated import Daemon, Start, make_certs


@pytest.fixture
def start(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Start]:
    """Starts a server, and does not wait for it."""
    servers: list[Daemon] = []

    def start(*flags: object, **options: Any) -> Daemon:
        servers.append(Daemon(tmp_path_factory.mktemp("server"), *flags, **options))
        return servers[-1]

    yield start
    for server in servers:
        server.kill()
        # pytest shows it if the test has failed.
        print(server.log.read_text())


@pytest.fixture(scope="session")
def old(tmp_path_factory: pytest.TempPathFactory) -> Path:
    return make_certs(tmp_path_factory.mktemp("old"))


@pytest.fixture(scope="session")
def new(tmp_path_factory: pytest.TempPathFactory) -> Path:
    """Certificates from another authority than `old`."""
    return make_certs(tmp_path_factory.mktemp("new"))
