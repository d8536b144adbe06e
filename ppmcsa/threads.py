"""Joins the event loop to synchronous work, so that a daemon keeps answering while it computes."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import Future
from typing import Any, ParamSpec, TypeVar, cast

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")
_abandoned: set[Future[Any]] = set()


async def in_thread(work: Callable[P, T], *args: P.args, **kwargs: P.kwargs) -> T:
    """Run work like `asyncio.to_thread`, but let the process exit if the work is abandoned."""
    result: Future[T] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(work(*args, **kwargs))
        except BaseException as fault:
            result.set_exception(fault)

    threading.Thread(target=run, daemon=True).start()
    try:
        return await asyncio.wrap_future(result)
    except asyncio.CancelledError:
        _abandoned.add(result)
        result.add_done_callback(_abandoned.discard)
        raise


def blocking(work: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine to its end in a worker thread, where it must block and never suspend."""
    try:
        work.send(None)
    except StopIteration as finished:
        return cast(T, finished.value)
    raise RuntimeError("a coroutine waited for the event loop in a worker thread")


async def few_abandoned(most: int) -> None:
    """Wait until at most `most` abandoned threads still run.

    A thread cannot be stopped, so a peer that keeps starting runs could otherwise pile them up.
    """
    while len(_abandoned) > most:  # noqa: ASYNC110
        await asyncio.sleep(0.05)


async def together(first: Coroutine[Any, Any, S], second: Coroutine[Any, Any, T]) -> tuple[S, T]:
    """Run two coroutines at once. If one fails, the other is cancelled."""
    tasks = asyncio.create_task(first), asyncio.create_task(second)
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
