"""A connection from the gateway to the auctioneer, which many requests share."""

import asyncio
from collections import deque
from contextlib import suppress

from ppmcsa import __version__
from ppmcsa.addresses import split_address
from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.home import Home
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.link.channel import Channel
from ppmcsa.link.frames import REVISION
from ppmcsa.link.requests import Document, Fetch, FetchLine, Inquire, Submit

Request = Submit | Fetch | FetchLine | Inquire
_RECONNECT_SECONDS = (0.1, 2.0)
_GRACE_SECONDS = 2


def _revision(request: Request) -> int:
    """Return the first revision of the link's messages in which this request can be read."""
    if isinstance(request, Inquire):
        return 3
    if isinstance(request, Submit):
        return 2 if request.submission.key or request.submission.commitments else 1
    return 2 if isinstance(request, FetchLine) or request.what == "summary" else 1


class Upstream:
    def __init__(self, home: Home, log: Log, purpose: str) -> None:
        self._address = split_address(home.address_of("auctioneer"))
        self._context = home.client_context("auctioneer")
        self._patience, self._log = home.config.limits.silence_seconds, log
        self._purpose = purpose
        self._channel: Channel | None = None
        self._revision = 1
        self._replies: deque[asyncio.Future[bytes]] = deque()
        self._wanted, self._connected = asyncio.Event(), asyncio.Event()
        self.obstacle: str | None = "the auctioneer has not been reached yet"

    async def connected(self) -> Channel:
        if not self._channel:
            self._wanted.set()
            with suppress(TimeoutError):
                await asyncio.wait_for(self._connected.wait(), _GRACE_SECONDS)
        if not self._channel:
            raise LinkError(self.obstacle)
        return self._channel

    async def call(self, request: Request) -> bytes:
        """Send a request, and return the reply's JSON. Raise `RefusedError` or `LinkError`."""
        channel = await self.connected()
        needed = _revision(request)
        if needed > self._revision:  # Sending it would end the shared connection.
            lack = (
                "cannot say what stands"
                if needed == 3
                else "knows neither active auctions nor totals"
            )
            raise RefusedError(
                "outdated",
                f"the auctioneer's release {lack}; its operator must upgrade the auctioneer",
            )
        reply: asyncio.Future[bytes] = asyncio.get_running_loop().create_future()
        self._replies.append(reply)  # `send` takes turns in the same order.
        try:
            await channel.send(request)
            return await reply
        finally:
            reply.cancel()

    async def _pass_replies(self, channel: Channel) -> None:
        while True:
            result: bytes | RefusedError
            try:
                result = (await channel.receive(Document)).json
            except RefusedError as refusal:
                result = refusal
            if not self._replies:
                raise LinkError(f"the auctioneer ended the conversation: {result!s:.200}")
            reply = self._replies.popleft()
            if reply.done():
                continue
            if isinstance(result, bytes):
                reply.set_result(result)
            else:
                reply.set_exception(result)

    async def _converse(self) -> None:
        connecting = Channel.connect(self._address, self._context, "auctioneer", self._patience)
        async with await connecting as channel:
            # In TLS 1.3 only a reply shows that the peer accepted this side's certificate.
            await channel.send(Fetch("auctions", revision=REVISION, release=__version__))
            try:
                self._revision = (await channel.receive(Document)).revision
            except RefusedError as refusal:
                raise LinkError(f"the auctioneer answered: {refusal}") from None
            self._channel, self.obstacle = channel, None
            self._connected.set()
            self._log.info("auctioneer ready", link=self._purpose)
            await self._pass_replies(channel)

    async def connect_forever(self) -> None:
        shortest, longest = _RECONNECT_SECONDS
        pause = shortest
        while True:
            try:
                await self._converse()
            except LinkError as fault:
                pause = min(2 * pause, longest) if self.obstacle else shortest
                if str(fault) != self.obstacle:
                    self._log.warn("auctioneer not ready", link=self._purpose, why=str(fault))
                self._channel, self.obstacle = None, str(fault)
            self._connected.clear()
            while self._replies:
                reply = self._replies.popleft()
                if not reply.done():
                    reply.set_exception(LinkError(self.obstacle))
            self._wanted.clear()
            await asyncio.sleep(shortest)
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wanted.wait(), pause - shortest)
