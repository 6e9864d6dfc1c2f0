"""The two ways to wait.

All logic is written once, as coroutines that wait only through a Transport. Those
of the blocking one need no event loop.
"""

from collections.abc import Coroutine, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

from ._rpcs import Rpc

if TYPE_CHECKING:
    from ._nodes import Node
    from ._transport.conversation import Conversation

T = TypeVar("T")


class Transport(Protocol):
    """The connections of one client in one process."""

    async def exchange(
        self,
        node: "Node",
        rpc: Rpc,
        request: Any,
        deadline: float,
        alone: bool,
        gathered: bool,
    ) -> Any:
        """Makes one attempt at a call, and returns its response.

        A call that is `alone` shares no message. One that is `gathered` runs
        inside `gather`.
        """

    async def converse(
        self, node: "Node", method: str, deadline: float
    ) -> "Conversation":
        """Connects by the deadline. The caller must close the conversation."""

    async def gather(self, calls: Sequence[Coroutine[Any, Any, T]]) -> list[T]:
        """Runs the calls side by side."""

    async def sleep(self, seconds: float) -> None: ...

    def close(self) -> None:
        """Fails the calls in progress."""

    def disown(self) -> None:
        """After a fork: lets go of the connections, and leaves them working."""


def run_blocking(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as done:
        result: T = done.value
        return result
    coroutine.close()
    raise AssertionError("a blocking call suspended")
