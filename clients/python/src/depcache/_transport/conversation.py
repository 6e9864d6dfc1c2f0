"""A stream on which the server speaks unasked, on a connection of its own."""

import asyncio
import contextlib
import os
import selectors
import socket
import ssl
import time
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from .._errors import connection_lost, timed_out
from . import sockets
from .dial import dial
from .http2 import Connection

if TYPE_CHECKING:
    from .._nodes import Node

_WOULD_BLOCK = (BlockingIOError, ssl.SSLWantReadError, ssl.SSLWantWriteError)

# Never closed or collected: that would take them out of the parent's epoll set.
inherited: list[object] = []


class Conversation(ABC):
    """For one thread or task, but for `interrupt`. It raises only CacheError.

    It reads only within `receive`, so nothing piles up for a slow owner.
    """

    def __init__(self, node: "Node", method: str) -> None:
        self._http = Connection(node.credentials.headers(node.address))
        self._stream = self._http.open(method)
        # Whether any bytes have come since the last ping.
        self.answered = True

    def send(self, message: bytes, last: bool = False) -> None:
        """Never waits."""
        if self._stream.ending:
            raise self._stream.ending
        self._http.send(self._stream, message, last)
        self._write(self._http.take_output())

    def ping(self) -> None:
        self.answered = False
        self._http.ping()
        self._write(self._http.take_output())

    async def receive(self, seconds: float) -> bytes | None:
        """The next message. None if there is none in time, or at an interruption."""
        deadline = time.monotonic() + seconds
        while not self._stream.messages:
            if self._stream.ending:
                raise self._stream.ending
            if self._http.output:
                self._write(self._http.take_output())
            data = await self._read(max(deadline - time.monotonic(), 0))
            if data is None:
                return None
            if not data:
                raise connection_lost()
            self.answered = True
            self._http.feed(data)
        return self._stream.messages.popleft()

    @abstractmethod
    def interrupt(self) -> None:
        """Ends a wait in `receive`, or else the next one."""

    @abstractmethod
    def close(self) -> None:
        """Writes nothing, so that the child of a fork may call it."""

    @abstractmethod
    async def _read(self, seconds: float) -> bytes | None: ...

    @abstractmethod
    def _write(self, data: bytes) -> None: ...


class BlockingConversation(Conversation):
    """Its socket never blocks, which keeps the system calls few.

    After each one a busy program keeps the GIL for a switch interval, and only two
    come before the answer to a message.
    """

    def __init__(self, node: "Node", method: str, deadline: float) -> None:
        super().__init__(node, method)
        self._unsent = b""
        try:
            with contextlib.ExitStack() as stack:
                self._socket = stack.enter_context(
                    sockets.connect(node.address, node.credentials, deadline)
                )
                self._socket.setblocking(False)
                self._bell, self._ringer = map(stack.enter_context, socket.socketpair())
                self._selector = stack.enter_context(selectors.DefaultSelector())
                self._selector.register(self._socket, selectors.EVENT_READ)
                self._selector.register(self._bell, selectors.EVENT_READ)
                self._resources = stack.pop_all()
        except OSError as error:
            raise sockets.failure(error) from None

    def interrupt(self) -> None:
        with contextlib.suppress(OSError):
            self._ringer.send(b"\0")

    def close(self) -> None:
        self._resources.close()

    async def _read(self, seconds: float) -> bytes | None:
        deadline = time.monotonic() + seconds
        while ready := self._selector.select(deadline - time.monotonic()):
            if any(key.fileobj is self._bell for key, _ in ready):
                self._bell.recv(sockets.READ_BYTES)
                return None
            if self._unsent:
                self._write(b"")
            try:
                return self._socket.recv(sockets.READ_BYTES)
            except _WOULD_BLOCK:
                pass
            except OSError as error:
                raise sockets.failure(error) from None
        return None

    def _write(self, data: bytes) -> None:
        self._unsent += data
        try:
            while self._unsent:
                self._unsent = self._unsent[self._socket.send(self._unsent) :]
        except _WOULD_BLOCK:
            pass
        except OSError as error:
            raise sockets.failure(error) from None
        writing = selectors.EVENT_WRITE if self._unsent else 0
        self._selector.modify(self._socket, selectors.EVENT_READ | writing)


class AsyncioConversation(Conversation):
    _transport: asyncio.Transport

    def __init__(self, node: "Node", method: str) -> None:
        super().__init__(node, method)
        self._node, self._loop = node, asyncio.get_running_loop()
        self._reader, self._pid = asyncio.StreamReader(), os.getpid()

    async def connect(self, deadline: float) -> None:
        node, protocol = self._node, asyncio.StreamReaderProtocol(self._reader)
        dialling = dial(protocol, node.address, node.credentials, deadline)
        try:
            self._transport = await asyncio.wait_for(
                dialling, deadline - time.monotonic()
            )
        except asyncio.TimeoutError:
            raise timed_out() from None
        except OSError as error:
            raise connection_lost(str(error)) from None

    def interrupt(self) -> None:
        """This kind ends the connection too."""
        if self._pid != os.getpid():
            return inherited.append(self)
        with contextlib.suppress(RuntimeError):  # The loop has closed.
            self._loop.call_soon_threadsafe(self._transport.abort)

    def close(self) -> None:
        self.interrupt()

    async def _read(self, seconds: float) -> bytes | None:
        try:
            return await asyncio.wait_for(
                self._reader.read(sockets.READ_BYTES), seconds
            )
        except asyncio.TimeoutError:
            return None
        except OSError as error:
            raise connection_lost(str(error)) from None

    def _write(self, data: bytes) -> None:
        if self._transport.is_closing():
            raise connection_lost()
        self._transport.write(data)
