"""The auctioneer's way to the agent: it watches it, opens auctions with it, and ends them."""

import asyncio
import os
from collections.abc import Awaitable, Callable, Mapping
from itertools import product

from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.certificates import expiry
from ppmcsa.deployment.config import split_address
from ppmcsa.deployment.home import Home
from ppmcsa.errors import Error
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import MAX_FORGOTTEN, Countersign, Ping, Pong, Propose
from ppmcsa.link.frames import REVISION
from ppmcsa.link.requests import PeerStatus
from ppmcsa.link.threads import in_thread
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol.announcement import Announcement, SignedAnnouncement, Terms
from ppmcsa.protocol.signing import Pins

_PING_SECONDS = 5
_PING_SECONDS_WHEN_DOWN = 1


class AgentLink:
    def __init__(self, home: Home, store: AuctioneerStore, keyring: Keyring, log: Log) -> None:
        self._store, self._keyring, self._log = store, keyring, log
        self._identity, self._card = home.identity, home.peer("agent")
        self.pins = Pins(home.card.identity_key, self._card.identity_key)
        self._address, self._context = home.address_of("agent"), home.client_context("agent")
        self._patience = home.config.limits.silence_seconds
        self._opening: set[bytes] = set()
        self._expires: int | None = None
        self._detail = ""
        self.revision = 1
        self.on_lost: list[Callable[[str], Awaitable[None]]] = []
        """Told of each open auction that the agent can no longer clear."""
        self.obstacle: str | None = "the agent has not been reached yet"
        self.came_back = asyncio.Event()
        """Set, and replaced, whenever the agent answers after an absence."""

    async def connect(self, patience: float | None = None) -> Channel:
        address = split_address(self._address)
        return await Channel.connect(address, self._context, "agent", patience or self._patience)

    def _disown(self, theirs: set[bytes]) -> None:
        """The agent must forget whatever it holds that is not live here."""
        live = {row.signed.announcement.nonce for row in self._store.auctions(live_only=True)}
        for nonce in theirs - live:
            self._store.add_farewell(nonce)

    async def _exchange(self) -> tuple[Pong, list[str]]:
        """Tells the agent which auctions to forget. Also returns the open ones that it lacks."""
        store = self._store
        # An auction that finishes opening while the store is read must not be forgotten.
        opening = set(self._opening)
        farewells = await store.read(store.farewells, MAX_FORGOTTEN)
        farewells = {n: halt for n, halt in farewells.items() if n not in opening | self._opening}
        halted = tuple((nonce, halt) for nonce, halt in farewells.items() if halt)
        rows = await store.read(store.auctions, live_only=True)
        async with await self.connect(min(self._patience, _PING_SECONDS)) as channel:
            self._expires = expiry(channel.certificate)
            await channel.send(Ping([n for n in farewells if not farewells[n]], REVISION, halted))
            pong = await channel.receive(Pong)
        self.revision = pong.revision
        if farewells:
            await store.run(store.farewells_sent, farewells)
        if pong.live is None:
            return pong, []
        ours = {row.signed.announcement.nonce: row.status for row in rows}
        if unknown := set(pong.live) - set(ours) - self._opening:
            await store.run(self._disown, unknown)
        lacking = (ours[nonce] for nonce in set(ours) - set(pong.live))
        return pong, [status.terms.auction for status in lacking if status.state == "open"]

    async def ping(self) -> PeerStatus:
        before = self.obstacle
        try:
            pong, lost = await self._exchange()
            for name, tell in product(lost, self.on_lost):
                await tell(name)
            if pong.obstacle:
                raise Error(pong.obstacle)
        except Error as fault:
            self.obstacle = str(fault)
            if self.obstacle != before:
                self._log.warn("agent not ready", why=self.obstacle)
        else:
            self.obstacle = None
            self._detail = f"kernel {pong.kernel}, budget {pong.gate_budget:,} gates"
            if before:
                self._log.info("agent ready", address=self._address, kernel=pong.kernel)
                self.came_back.set()
                self.came_back = asyncio.Event()
        ready, detail = self.obstacle is None, self.obstacle or self._detail
        return PeerStatus(
            "agent", ready, detail, self._address, self._card.fingerprint, self._expires
        )

    async def watch_forever(self) -> None:
        while True:
            ready = (await self.ping()).ready
            await asyncio.sleep(_PING_SECONDS if ready else _PING_SECONDS_WHEN_DOWN)

    async def announce(
        self, terms: Terms, guests: Mapping[str, bytes] | None
    ) -> SignedAnnouncement:
        """Agree on an announcement and store it. If that fails midway, both keys are erased."""
        store, nonce = self._store, os.urandom(32)
        await store.read(store.check_unused, terms.auction)
        if terms.options_after(1) or self.revision < REVISION:
            await self._exchange()  # This also frees a name whose opening failed.
            terms.check_known_to("agent", self.revision)
        self._opening.add(nonce)
        try:
            async with await self.connect() as channel:
                await store.run(store.add_farewell, nonce)
                own_key = await in_thread(self._keyring.create, nonce)
                await channel.send(Propose(terms, nonce, own_key))
                reply = await channel.receive(Countersign)
            announcement = Announcement(terms, nonce, own_key, reply.agent_key)
            own_signature = self._identity.sign(announcement.signed_bytes())
            signed = SignedAnnouncement(announcement, Signatures(own_signature, reply.signature))
            signed.verified(self.pins)
            await store.run(store.add, signed, guests, channel.bytes)
        except Error:
            await in_thread(self._keyring.forget, nonce)
            raise
        finally:
            self._opening.discard(nonce)
        return signed
