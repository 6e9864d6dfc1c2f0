"""What a client shows to each server, and what it expects of it."""

import os
import re
import ssl
from pathlib import Path
from typing import Any

import grpc
import hpack

from .._addresses import Address
from .._options import Tls


class Credentials:
    def __init__(self, tls: Tls | None, token: str | None) -> None:
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise ValueError("token must be printable ASCII without white space")
        self.has_token = token is not None
        self._tls, self._token = tls, token
        self._context = None if tls is None else _context_for(tls)

    def tls_context(self) -> ssl.SSLContext | None:
        # One from before gevent's patch would make sockets that block.
        if self._tls and type(self._context) is not ssl.SSLContext:
            self._context = _context_for(self._tls)
        return self._context

    def server_name(self, address: Address) -> str:
        return (self._tls and self._tls.server_name) or address.host

    def headers(self, address: Address) -> list[Any]:
        headers: list[Any] = [
            (":method", "POST"),
            (":scheme", "https" if self._tls else "http"),
            (":authority", (self._tls and self._tls.server_name) or address.authority),
            ("content-type", "application/grpc"),
            ("te", "trailers"),
            ("user-agent", "depcache-python"),
        ]
        if self._token:
            value = f"Bearer {self._token}"
            headers.append(hpack.NeverIndexedHeaderTuple("authorization", value))
        return headers


def _context_for(tls: Tls) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.set_alpn_protocols(["h2"])
    roots = tls.ca_file or os.environ.get("GRPC_DEFAULT_SSL_ROOTS_FILE_PATH")
    for file in filter(None, (roots, tls.cert_file, tls.key_file)):
        Path(file).open("rb").close()  # The errors of ssl do not name the file.
    try:
        if roots:
            context.load_verify_locations(roots)
        else:
            context.load_default_certs()
            for bundle in Path(grpc.__file__).parent.glob("_cython/*/roots.pem"):
                context.load_verify_locations(bundle)
        if tls.cert_file:
            context.load_cert_chain(tls.cert_file, tls.key_file, password="")
    except ssl.SSLError as error:
        raise ValueError(f"cannot use the files of {tls}: {error}") from error
    return context
