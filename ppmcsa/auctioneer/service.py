"""The auctioneer daemon. A peer's role decides which requests it can even send."""

import asyncio
from collections.abc import AsyncIterator, Awaitable
from contextlib import asynccontextmanager

import msgspec

from ppmcsa.auctioneer.agent_link import AgentLink
from ppmcsa.auctioneer.auctions import Auctions
from ppmcsa.auctioneer.intake import Intake
from ppmcsa.auctioneer.run import Means
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.listener import refusal, serving_peers
from ppmcsa.daemon.logs import Log
from ppmcsa.daemon.monitor import Readiness
from ppmcsa.daemon.tasks import Tasks
from ppmcsa.deployment.certificates import expiry
from ppmcsa.deployment.home import Home
from ppmcsa.errors import Error
from ppmcsa.garbling import kernel_name
from ppmcsa.link import requests
from ppmcsa.link.channel import Channel
from ppmcsa.link.frames import Message
from ppmcsa.link.requests import (
    Act,
    Ask,
    Document,
    Done,
    Enrol,
    Fetch,
    Locations,
    Open,
    Peers,
    PeerStatus,
    Revoke,
    Submit,
)
from ppmcsa.market.types import check_id
from ppmcsa.protocol.announcement import Listed, Listing, Notice

_PIPELINED = 1024


class Auctioneer:
    def __init__(self, home: Home, store: AuctioneerStore, tasks: Tasks, log: Log) -> None:
        self._home, self._store, self._log = home, store, log
        keyring, limits = Keyring(home.folder), home.config.limits
        self.agent = AgentLink(home, store, keyring, log)
        self.intake = Intake(store, home.identity, limits, log)
        means = Means(store, keyring, home.identity, self.agent.pins, log)
        self.auctions = Auctions(means, self.agent, limits, tasks)
        self._expires, self._gateway_card = home.expires, home.peer("gateway")
        self._gateways: list[int] = []
        """When each connected gateway's certificate expires."""

    def _document(self, request: Fetch) -> bytes:
        if request.what == "outcome":
            return self._store.outcome(request.auction)
        if request.what == "announcement":
            row = self._store.auction(request.auction)
            notice = Notice(row.signed.announcement, row.signed.signatures, row.status.state)
            return msgspec.json.encode(notice)
        live = [row.status for row in self._store.auctions(live_only=True) if not row.guests_only]
        return msgspec.json.encode(Listing([Listed(each.terms, each.state) for each in live]))

    async def serve_gateway(self, channel: Channel) -> None:
        """Requests are pipelined, so that submissions share a commit. Replies keep their order."""
        replies: asyncio.Queue[Awaitable[object]] = asyncio.Queue(_PIPELINED)

        async def read() -> None:
            while True:
                request = await channel.receive(Submit, Fetch)
                if isinstance(request, Submit):
                    await replies.put(self.intake.submit(request))
                elif isinstance(request, Fetch):
                    await replies.put(asyncio.create_task(self._store.run(self._document, request)))

        async def write() -> None:
            while True:
                reply: Message
                try:
                    result = await (await replies.get())
                    reply = Document(
                        result if isinstance(result, bytes) else msgspec.json.encode(result)
                    )
                except Error as fault:
                    reply = refusal(fault)
                await channel.send(reply)

        self._gateways.append(expires := expiry(channel.certificate))
        self._log.info("gateway connected")
        both = [asyncio.create_task(read()), asyncio.create_task(write())]
        try:
            await asyncio.gather(*both)
        finally:
            self._gateways.remove(expires)
            for task in both:
                task.cancel()

    async def serve_operator(self, channel: Channel) -> None:
        store = self._store
        request = await channel.receive(Enrol, Revoke, Open, Act, Ask, Fetch)
        reply: Message = Done()
        try:
            match request:
                case Enrol(bidder, key):
                    check_id(bidder)
                    await store.run(store.enrol, bidder, key)
                    self._log.info("bidder enrolled", bidder=bidder)
                case Revoke(bidder):
                    await store.run(store.revoke, bidder)
                    self._log.info("bidder revoked", bidder=bidder)
                case Open(terms, guests):
                    await self.auctions.open(terms, guests)
                case Act("close", name):
                    await self.auctions.close(name)
                    async for status in self.auctions.watch(name):
                        await channel.send(requests.Auctions([status]))
                    return
                case Act(action, name):
                    if action != "show":
                        await self.auctions.cancel(name, force=action == "abandon")
                    reply = requests.Auctions([await self.auctions.status(name)])
                case Ask("auctions"):
                    reply = requests.Auctions(await self.auctions.all())
                case Ask("locations", name):
                    reply = await store.run(self._locations, name)
                case Ask("status"):
                    reply = await self._peers()
                case Fetch():
                    reply = Document(await store.run(self._document, request))
        except Error as fault:
            reply = refusal(fault)
        await channel.send(reply)

    def _locations(self, name: str) -> Locations:
        geographic = self._store.auction(name).status.terms.geographic
        return Locations(
            geographic, {e.bidder: e.location for e in self._store.entries(name) if e.location}
        )

    async def _peers(self) -> Peers:
        own, gateway, seen = self._home.card, self._gateway_card, self._gateways
        kernel, link = f"kernel {kernel_name()}", "connected" if seen else "not connected"
        soonest = min(seen, default=None)
        return Peers(
            [
                PeerStatus("auctioneer", True, kernel, own.address, own.fingerprint, self._expires),
                await self.agent.ping(),
                PeerStatus(
                    "gateway", bool(seen), link, gateway.address, gateway.fingerprint, soonest
                ),
            ]
        )


@asynccontextmanager
async def service(home: Home, log: Log) -> AsyncIterator[Readiness]:
    log.info("starting", kernel=kernel_name())
    Keyring(home.folder).check_store(home.store_path)
    async with AuctioneerStore(home.store_path) as store:
        tasks = Tasks(log)
        try:
            daemon = Auctioneer(home, store, tasks, log)
            await daemon.auctions.resume()
            tasks.start(daemon.intake.commit_forever())
            tasks.start(daemon.agent.watch_forever())
            async with serving_peers(
                home, {"gateway": daemon.serve_gateway, "operator": daemon.serve_operator}, log
            ):
                yield lambda: daemon.agent.obstacle
        finally:
            await tasks.stop()
