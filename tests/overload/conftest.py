import resource

import pytest
from overload import TRANSPORT_MIB, Target

TOKEN = "0123456789abcdef" * 2


@pytest.fixture
def start(start_server, tmp_path):
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    targets = []

    def start(*flags, tokens=False, transport_mib=TRANSPORT_MIB):
        flags += ("--threads=2", "--warm-restart=off")
        flags += (f"--transport-memory={transport_mib}MiB",)
        flags += ("--memcached-listen=127.0.0.1:0",)
        if tokens:
            (tmp_path / "tokens").write_text(f"read-write {TOKEN}\n")
            flags += ("--token-file", tmp_path / "tokens")
            flags += ("--memcached-allow-unauthenticated",)
        metadata = [("authorization", f"Bearer {TOKEN}")] if tokens else []
        targets.append(Target(start_server(*flags), metadata))
        return targets[-1]

    yield start
    for target in targets:
        for closable in target.opened:
            closable.close()
