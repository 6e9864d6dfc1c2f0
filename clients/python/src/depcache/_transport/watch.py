"""Tells a slow call from a dead connection, and that from a silent server."""

from typing import TYPE_CHECKING

from .._errors import connection_lost
from .http2 import Connection

if TYPE_CHECKING:
    from .._nodes import Node

# An idle connection is not used again after this. A NAT may have forgotten it,
# and the server closes one that leaves its pings unread.
MAX_IDLE_SECONDS = 20.0
# How long a connection is kept for an answer whose caller has left.
LINGER_SECONDS = 10.0


def note_silence(node: "Node", connection: Connection, strikes: int) -> int:
    """Call it whenever `node.patience` passes without a byte from the server.

    `strikes` is what it returned last, or 0 if bytes have come since. It pings,
    and has the node probed on a new connection. If only the probe is answered,
    this connection is dead, and so may the node's others be.
    """
    if strikes == 0:
        connection.ping()
        node.suspect()
        return 1
    if node.suspected:
        return 1
    if strikes == 1:
        return 2
    node.drop_connections()
    raise connection_lost("the connection stopped answering")
