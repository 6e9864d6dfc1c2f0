"""Parses the addresses of servers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import unquote

from ._background import log

_HOST_AND_PORT = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))"
    r"(?::([0-9]{0,5}|https?))?"
)
_BARE_IPV6 = re.compile(r"(?:[0-9A-Fa-f]{0,4}:){2,7}[0-9A-Fa-f.]*")
# A scheme of gRPC's, an authority, and a path, before any query or fragment.
_TARGET = re.compile(r"(dns|ipv4|ipv6|unix|unix-abstract):(?://([^/?#]*))?([^?#]*).*")
_NAMED_PORTS = {"": 443, "http": 80, "https": 443}


@dataclass(frozen=True)
class Address:
    """One server: hosts and ports to try in turn, or the path of a Unix socket."""

    text: str
    endpoints: tuple[tuple[str, int], ...] = ()
    path: str = ""

    @property
    def host(self) -> str:
        return self.endpoints[0][0] if self.endpoints else "localhost"

    @property
    def authority(self) -> str:
        if not self.endpoints:
            return self.host
        host, port = self.endpoints[0]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def parse_addresses(given: str | Sequence[str], *, tls: bool = False) -> list[Address]:
    parts = [given] if isinstance(given, str) else given
    texts = [text for part in parts for text in _split(part)]
    if not texts or not all(texts):
        raise ValueError(f"address must not be empty, got {given!r}")
    return [parse_address(text, tls=tls) for text in texts]


def parse_address(text: str, *, tls: bool = False) -> Address:
    """Takes "host:port", and gRPC's dns:, ipv4:, ipv6: and unix: targets.

    A missing port is 443, as in gRPC. In a plain address without TLS it is a mistake.
    """
    target = _TARGET.fullmatch(text)
    if not target:
        return Address(text, (_endpoint(text, text, needs_port=not tls),))
    scheme, authority, path = target[1], target[2] or "", unquote(target[3])
    if scheme.startswith("unix"):
        if not (path := authority + path):
            raise _malformed(text)
        return Address(text, path=path if scheme == "unix" else f"\0{path}")
    if target[2] is None and path.isdigit():  # The scheme is the name of a host.
        return Address(text, (_endpoint(text, text, needs_port=True),))
    hosts = path.removeprefix("/") or authority
    if path and authority:
        log.warning(
            "%s is looked up by the system's resolver, not %s", hosts, authority
        )
    parts = [hosts] if scheme == "dns" else hosts.strip(",").split(",")
    return Address(text, tuple(_endpoint(p, text, needs_port=False) for p in parts))


def _endpoint(part: str, text: str, *, needs_port: bool) -> tuple[str, int]:
    match = _HOST_AND_PORT.fullmatch(
        f"[{part}]" if _BARE_IPV6.fullmatch(part) else part
    )
    if not match or (needs_port and not match[3]):
        raise _malformed(text)
    port = _NAMED_PORTS.get(match[3] or "") or int(match[3])
    if not 0 < port < 65536:
        raise _malformed(text)
    return match[1] or match[2], port


def _malformed(text: str) -> ValueError:
    return ValueError(
        f'an address must be host:port, like "127.0.0.1:50051", or unix:PATH, '
        f"got {text!r}"
    )


def _split(text: str) -> list[str]:
    if not isinstance(text, str):
        raise TypeError(f'an address must be a string like "host:port", got {text!r}')
    # In these two kinds of gRPC target, commas are part of the syntax.
    if text.startswith(("ipv4:", "ipv6:")):
        return [text]
    return [address.strip() for address in text.split(",")]
