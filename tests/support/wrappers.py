"""Every layer that can stand between a caller and the cache, switched on at once."""

import ssl
import subprocess
from pathlib import Path

import grpc
from rig import Etcd

WRITER = "secret-rw"


class Wrappers:
    """Metrics, TLS, tokens and a cluster. A context manager, which stops etcd."""

    def __init__(self, directory):
        make_certs = Path(__file__).with_name("make_certs.sh")
        subprocess.run([make_certs, directory], check=True)
        (directory / "tokens").write_text(f"read-write {WRITER}\n")
        self.authority = directory / "ca.pem"
        self.etcd = Etcd(directory, 1)
        self.flags = [
            "--metrics-listen=127.0.0.1:0",
            f"--tls-cert={directory / 'member.pem'}",
            f"--tls-key={directory / 'member.key'}",
            f"--peer-tls-ca={self.authority}",
            f"--token-file={directory / 'tokens'}",
            f"--etcd={self.etcd.addresses[0]}",
            # A flood must not cost a member its place.
            "--cluster-lease=60s",
        ]

    def __enter__(self):
        self.etcd.leader()
        return self

    def __exit__(self, *_):
        self.etcd.members[0].kill()

    def channel(self, address, options):
        credentials = grpc.ssl_channel_credentials(self.authority.read_bytes())
        return grpc.secure_channel(address, credentials, options)

    def secure(self, connection):
        context = ssl.create_default_context(cafile=self.authority)
        context.set_alpn_protocols(["h2"])
        return context.wrap_socket(connection, server_hostname="127.0.0.1")
