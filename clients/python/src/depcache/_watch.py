"""Follows the invalidations, through broken connections."""

import asyncio
import os
import random
from typing import Any

from ._background import log
from ._errors import OUTAGES, CacheError, ClosedError, connection_lost
from ._nodes import Node
from ._runtime import run_blocking
from ._session import Session
from ._transport import messages
from ._transport.conversation import Conversation
from .v1 import cache_pb2 as pb

# A connection that is silent for this long gets a ping.
_QUIET_SECONDS = 5.0
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 0.5


class BaseWatch:
    def __init__(self, session: Session, prefix: str) -> None:
        self._conversation: Conversation | None = None
        self._session, self._pid = session, os.getpid()
        self._request = pb.WatchRequest(prefix=prefix).SerializeToString()
        # Whether any conversation has had its first message, and whether this one has.
        self._begun = self._greeted = False
        self._closed = self._waiting = False

    def close(self) -> None:
        """Ends the iteration. Any thread may call it."""
        self._closed = True
        self.interrupt()

    def interrupt(self) -> None:
        """Makes the watch notice that it, or its client, has been closed."""
        if not self._waiting:
            self._hang_up()
        elif conversation := self._conversation:
            conversation.interrupt()

    def __del__(self) -> None:
        self._hang_up()

    async def _next(self) -> pb.WatchResponse | None:
        """None once it is closed."""
        pause = _FIRST_PAUSE_SECONDS
        try:
            self._waiting = True
            while not self._closed:
                process = self._session.process()
                if process.router.closed:
                    raise ClosedError
                process.watches.add(self)
                if self._pid != process.router.pid:
                    self._hang_up()
                    self._pid = process.router.pid
                node = process.router.any_node()
                try:
                    if self._conversation is None:
                        await self._connect(node)
                    elif response := await self._receive(node, self._conversation):
                        return response
                except CacheError as error:
                    self._hang_up()
                    if error.code not in OUTAGES:
                        raise
                    if self._is_over():
                        continue
                    if pause == _FIRST_PAUSE_SECONDS:
                        log.warning("a watch is waiting for the server: %s", error)
                    process.router.notice_failure(node, error)
                    await process.transport.sleep(random.uniform(pause / 2, pause))
                    pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)
            self._hang_up()
            return None
        except asyncio.CancelledError:
            raise
        except BaseException:
            # A signal handler, unlike a cancellation, may have cost a message.
            self._hang_up()
            raise
        finally:
            self._waiting = False

    async def _connect(self, node: Node) -> None:
        deadline = self._session.deadline(None)
        transport = self._session.process().transport
        self._greeted = False
        self._conversation = await transport.converse(node, "Watch", deadline)
        self._conversation.send(self._request, last=True)

    async def _receive(
        self, node: Node, conversation: Conversation
    ) -> pb.WatchResponse | None:
        was_quiet = self._greeted and conversation.answered
        data = await conversation.receive(
            _QUIET_SECONDS if was_quiet else self._session.settings.timeout
        )
        if data is None:
            if was_quiet:
                conversation.ping()
            elif not (self._greeted and conversation.answered):
                raise connection_lost("the server does not answer")
            return None
        response: pb.WatchResponse = messages.parse(node, pb.WatchResponse, data)
        response.missed |= self._begun and not self._greeted
        self._begun = self._greeted = True
        return response

    def _is_over(self) -> bool:
        return self._closed or self._session.process().router.closed

    def _hang_up(self) -> None:
        conversation, self._conversation = self._conversation, None
        if conversation:
            conversation.close()


class Watch(BaseWatch):
    """An iterator of WatchResponse, for one thread at a time."""

    def __iter__(self) -> "Watch":
        return self

    def __next__(self) -> pb.WatchResponse:
        if (response := run_blocking(self._next())) is None:
            raise StopIteration
        return response

    def __enter__(self) -> "Watch":
        return self

    def __exit__(self, *_: Any) -> None:
        self.close()


class AsyncWatch(BaseWatch):
    """An async iterator of WatchResponse, for one task at a time."""

    def __aiter__(self) -> "AsyncWatch":
        return self

    async def __anext__(self) -> pb.WatchResponse:
        if (response := await self._next()) is None:
            raise StopAsyncIteration
        return response

    async def __aenter__(self) -> "AsyncWatch":
        return self

    async def __aexit__(self, *_: Any) -> None:
        self.close()
