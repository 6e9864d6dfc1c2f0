"""The two ways to wait.

All logic is written once, as coroutines that wait only through a Runtime. Those
of Blocking never suspend, so `run_blocking` needs no event loop.
"""

import asyncio
import contextlib
import time
from collections.abc import Coroutine
from concurrent import futures
from typing import Any, Protocol, TypeVar, cast

T = TypeVar("T")


class Runtime(Protocol):
    async def wait(self, future: futures.Future[Any], timeout: float) -> None:
        """Returns when the future is done or the time is up. Never cancels it."""

    async def sleep(self, seconds: float) -> None: ...


class Blocking:
    async def wait(self, future: futures.Future[Any], timeout: float) -> None:
        with contextlib.suppress(futures.TimeoutError):
            future.exception(timeout)

    async def sleep(self, seconds: float) -> None:
        time.sleep(seconds)  # noqa: ASYNC251


class Asyncio:
    async def wait(self, future: futures.Future[Any], timeout: float) -> None:
        loop = asyncio.get_running_loop()
        woken = asyncio.Event()

        def wake(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                loop.call_soon_threadsafe(woken.set)

        future.add_done_callback(wake)
        timer = loop.call_later(timeout, woken.set)
        try:
            await woken.wait()
        finally:
            timer.cancel()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)


def run_blocking(coroutine: Coroutine[Any, Any, T]) -> T:
    try:
        coroutine.send(None)
    except StopIteration as done:
        return cast(T, done.value)
    coroutine.close()
    raise AssertionError("a blocking call suspended")
