import resource
import uuid

import pytest
from overload import TRANSPORT_MIB, Target
from server_fixtures import eventually
from wrappers import WRITER, Wrappers


@pytest.fixture(scope="session", params=["bare", "wrapped"])
def wrappers(request, tmp_path_factory):
    """Every test runs twice: with no wrapper, and with all of them."""
    if request.param == "bare":
        yield None
    else:
        with Wrappers(tmp_path_factory.mktemp("wrappers")) as wrappers:
            yield wrappers


@pytest.fixture
def start(start_server, wrappers, tmp_path):
    """Starts a server. Wrapped ones of one test form a cluster."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    cluster = uuid.uuid4().hex
    targets = []

    def start(*flags, strangers=False, transport_mib=TRANSPORT_MIB):
        """With `strangers`, the server wants a token that only Target.call has."""
        flags += ("--threads=2", "--warm-restart=off")
        flags += (f"--transport-memory={transport_mib}MiB",)
        flags += ("--memcached-listen=127.0.0.1:0", "--memcached-allow-unauthenticated")
        if wrappers:
            flags += (*wrappers.flags, f"--cluster-name={cluster}")
        elif strangers:
            (tmp_path / "tokens").write_text(f"read-write {WRITER}\n")
            flags += ("--token-file", tmp_path / "tokens")
        target = Target(start_server(*flags), wrappers, strangers)
        targets.append(target)
        if wrappers:
            eventually(lambda: target.call("GetStats").cluster.serving)
        return target

    yield start
    for target in targets:
        for closable in target.opened:
            closable.close()
