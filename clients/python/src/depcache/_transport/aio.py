"""The connections of an asyncio client: a link for each event loop and node."""

import asyncio
import contextlib
import time
from collections.abc import Coroutine, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

from .._errors import ClosedError, timed_out
from .._rpcs import Rpc
from .conversation import AsyncioConversation, Conversation, inherited
from .link import MOVED, Link

if TYPE_CHECKING:
    from .._nodes import Node

T = TypeVar("T")


class AsyncioTransport:
    def __init__(self) -> None:
        self._current: dict[tuple[asyncio.AbstractEventLoop, Node], Link] = {}
        # Also those that take no more calls, but still wait for answers.
        self._links: set[Link] = set()

    async def exchange(
        self,
        node: "Node",
        rpc: Rpc,
        request: Any,
        deadline: float,
        alone: bool,
        gathered: bool,
    ) -> Any:
        loop = asyncio.get_running_loop()
        while True:
            now = time.monotonic()
            link = self._current.get((loop, node))
            if link is None or not link.is_usable(now):
                link = self._open(loop, node, deadline)
            response = await link.submit(rpc, request, deadline, alone, now)
            if response is not MOVED:
                return response
            if time.monotonic() >= deadline:
                raise timed_out()

    async def converse(
        self, node: "Node", method: str, deadline: float
    ) -> Conversation:
        conversation = AsyncioConversation(node, method)
        await conversation.connect(deadline)
        return conversation

    async def gather(self, calls: Sequence[Coroutine[Any, Any, T]]) -> list[T]:
        return await asyncio.gather(*calls)

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def close(self) -> None:
        for link in self._links.copy():
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                link.loop.call_soon_threadsafe(link.close)

    def disown(self) -> None:
        inherited.extend(self._links)

    def _open(
        self, loop: asyncio.AbstractEventLoop, node: "Node", deadline: float
    ) -> Link:
        if node.router.closed:
            raise ClosedError
        for old in self._links.copy():
            if old.closed or old.loop.is_closed():
                self._links.discard(old)
                if self._current.get((old.loop, old.node)) is old:
                    self._current.pop((old.loop, old.node), None)
        link = self._current[loop, node] = Link(node, loop, deadline)
        self._links.add(link)
        return link
