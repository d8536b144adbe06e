"""Turns for the requests that only read, so that no number of them can hold up a submission."""

import asyncio
from collections.abc import Hashable
from weakref import WeakValueDictionary

from ppmcsa.errors import RefusedError
from ppmcsa.gateway.upstream import Request, Upstream
from ppmcsa.link.requests import Fetch

_AT_ONCE = 4
_PAUSE_SECONDS = 1
_LONGEST_WAIT_SECONDS = 5


class Turns:
    """This passes reads on over a link of their own, since one link's replies keep their order."""

    def __init__(self, upstream: Upstream) -> None:
        self.upstream = upstream
        self._queues: WeakValueDictionary[Hashable, asyncio.Lock] = WeakValueDictionary()
        self._at_once, self._one_each_round = asyncio.Semaphore(_AT_ONCE), asyncio.Lock()

    async def wait(self) -> None:
        """Let one caller go on in each round of the event loop, so that every round is short."""
        async with self._one_each_round:
            await asyncio.sleep(0)

    async def _call(self, request: Request) -> bytes:
        async with self._at_once:
            return await self.upstream.call(request)

    async def ask(self, queue: Hashable, request: Request) -> bytes:
        """Pass a request on to the auctioneer, after those that are ahead of it in its queue.

        A flood in one queue so delays another by one request only. If the auctioneer finds that a
        key reads too fast, the whole queue pauses, which costs nothing and fails no patient client.
        """
        lock = self._queues.setdefault(queue, asyncio.Lock())
        await self.upstream.connected()  # Nobody waits in line only to learn that it is down.
        try:
            await asyncio.wait_for(lock.acquire(), _LONGEST_WAIT_SECONDS)
        except TimeoutError:
            detail = "too many requests like this one are waiting; ask again in a second"
            code = "unavailable" if isinstance(request, Fetch) else "rate-limited"
            raise RefusedError(code, detail) from None
        try:
            try:
                return await self._call(request)
            except RefusedError as refusal:
                if refusal.code != "rate-limited":
                    raise
            await asyncio.sleep(_PAUSE_SECONDS)
            return await self._call(request)
        finally:
            lock.release()
