"""Which of a client's addresses is in use."""

import random
from collections.abc import Sequence


class Addresses:
    """The addresses take turns, from a random one.

    A failure names the turn in which its call began, so the many calls that fail
    in one turn move the client once, and a late failure not at all. There is no
    lock, which a fork could inherit held: a race costs at most one more move.
    """

    def __init__(self, given: str | Sequence[str]) -> None:
        parts = [given] if isinstance(given, str) else given
        self._all = [address for part in parts for address in _split(part)]
        if not self._all or not all(self._all):
            raise ValueError(f"address must not be empty, got {given!r}")
        # Not the shared generator, which a program may have seeded.
        self.turn = random.SystemRandom().randrange(len(self._all))

    def __len__(self) -> int:
        return len(self._all)

    def at(self, turn: int) -> str:
        return self._all[turn % len(self._all)]

    def leave(self, turn: int) -> None:
        """Moves to the next address, if there are several and it is still `turn`."""
        if len(self._all) > 1 and self.turn == turn:
            self.turn = turn + 1


def _split(text: str) -> list[str]:
    if not isinstance(text, str):
        raise TypeError(f'an address must be a string like "host:port", got {text!r}')
    # In these two kinds of gRPC target, commas are part of the syntax.
    if text.startswith(("ipv4:", "ipv6:")):
        return [text]
    return [address.strip() for address in text.split(",")]
