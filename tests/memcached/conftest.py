import re
import shutil
import socket
import subprocess

import pytest
from server_fixtures import eventually


@pytest.fixture
def start_port(start_server):
    def start(*flags):
        server = start_server("--memcached-listen", "127.0.0.1:0", *flags)
        log = (server.directory / "log").read_text()
        port = re.search(r"memcached protocol at 127\.0\.0\.1:(\d+)", log)[1]
        server.text = ("127.0.0.1", int(port))
        return server

    return start


@pytest.fixture
def server(start_port):
    return start_port()


@pytest.fixture
def real_memcached(tmp_path_factory):
    assert shutil.which("memcached"), "memcached is not installed"
    path = tmp_path_factory.mktemp("mc") / "socket"
    with subprocess.Popen(["memcached", "-u", "root", "-s", path]) as process:

        def accepts():
            with socket.socket(socket.AF_UNIX) as probe:
                return probe.connect_ex(str(path)) == 0

        try:
            eventually(accepts)
            yield str(path)
        finally:
            process.kill()
