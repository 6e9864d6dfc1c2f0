"""Parses the addresses of servers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

_HOST_AND_PORT = re.compile(
    r"(?:\[([0-9A-Fa-f:.]+(?:%[\w.-]+)?)\]|((?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))"
    r":([0-9]{1,5})"
)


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


def parse_addresses(given: str | Sequence[str]) -> list[Address]:
    parts = [given] if isinstance(given, str) else given
    texts = [text for part in parts for text in _split(part)]
    if not texts or not all(texts):
        raise ValueError(f"address must not be empty, got {given!r}")
    return [parse_address(text) for text in texts]


def parse_address(text: str) -> Address:
    """Takes "host:port", and gRPC's dns:, ipv4:, ipv6: and unix: targets."""
    scheme, _, rest = text.partition(":")
    if scheme == "unix" and (path := rest.removeprefix("//")):
        return Address(text, path=path)
    if scheme == "unix-abstract" and rest:
        return Address(text, path=f"\0{rest}")
    parts = [text]
    if scheme in ("dns", "ipv4", "ipv6") and not rest.isdigit():
        rest = rest.removeprefix("//").removeprefix("/")
        parts = [rest] if scheme == "dns" else rest.split(",")
    endpoints = []
    for part in parts:
        match = _HOST_AND_PORT.fullmatch(part)
        if not match or not 0 < int(match[3]) < 65536:
            raise ValueError(
                f'an address must be host:port, like "127.0.0.1:50051", got {text!r}'
            )
        endpoints.append((match[1] or match[2], int(match[3])))
    return Address(text, tuple(endpoints))


def _split(text: str) -> list[str]:
    if not isinstance(text, str):
        raise TypeError(f'an address must be a string like "host:port", got {text!r}')
    # In these two kinds of gRPC target, commas are part of the syntax.
    if text.startswith(("ipv4:", "ipv6:")):
        return [text]
    return [address.strip() for address in text.split(",")]
