"""The agent daemon. It talks to the auctioneer and to nobody else."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from prometheus_client import Counter

from ppmcsa.agent import run
from ppmcsa.agent.active_run import ActiveRun
from ppmcsa.agent.admission import Admission
from ppmcsa.agent.means import Means
from ppmcsa.agent.roster import Roster
from ppmcsa.agent.store import AgentStore
from ppmcsa.daemon.fitness import obstacle
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.listener import serving_peers
from ppmcsa.daemon.logs import SUBMISSION, Log
from ppmcsa.daemon.memory import collect_after_run
from ppmcsa.daemon.monitor import Readiness
from ppmcsa.deployment.home import Home
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.garbling import kernel_name
from ppmcsa.link.active import Admit, Close, Decode, Tag
from ppmcsa.link.channel import Channel
from ppmcsa.link.endings import MAY_EXIST, EndingError, HaltError
from ppmcsa.link.exchange import Clear, Countersign, Ping, Pong, Preview, Propose
from ppmcsa.link.frames import REVISION
from ppmcsa.protocol.announcement import Announcement

_RUNS = Counter("ppmcsa_runs", "Requests to clear an auction, by how they ended", ["result"])


class Agent:
    def __init__(self, home: Home, means: Means) -> None:
        self._home, self._means, self._store = home, means, means.store
        table = home.config.roster
        roster = None if table is None else Roster(home.folder / table, means.log)
        self._admission = Admission(means, roster)
        self._runs: dict[bytes, asyncio.Task[None]] = {}

    async def resume(self) -> None:
        """A lock overrides whatever live state the store has."""
        store, keyring = self._store, self._means.keyring
        for nonce in await store.read(store.live):
            terms = (await store.read(store.record, nonce)).announcement.terms
            if keyring.has(nonce, "lock"):
                await store.run(store.set_attempt, nonce, 1)
            elif terms.active and not keyring.has(nonce, "key"):
                why = f"the agent has neither its sealing key nor its lock; {MAY_EXIST}"
                await self._means.end(nonce, RefusedError("lost", why))
        await store.run(store.note_strays, keyring)
        await store.tell_endings(self._means.log)
        keyring.sweep(await store.read(store.live))

    async def converse(self, channel: Channel) -> None:
        request = await channel.receive(Ping, Propose, Admit, Preview, Clear, Close, Decode, Tag)
        if isinstance(request, Ping):
            await channel.send(await self._pong(request))
        elif isinstance(request, Propose):
            announcement = await self._store.run(self._announce, request)
            signature = self._means.identity.sign(announcement.signed_bytes())
            log = self._means.log.about(request.terms.auction, SUBMISSION)
            log.info("announcement signed", security=request.terms.security)
            await channel.send(Countersign(announcement.agent_key, signature))
        elif isinstance(request, Admit | Preview):
            await self._admission.serve(channel, request)
        elif isinstance(request, Clear | Close | Decode | Tag):
            await self._clear_alone(channel, request)

    async def _pong(self, ping: Ping) -> Pong:
        endings = {n: RefusedError("no-outcome", "the auctioneer gave it up") for n in ping.forget}
        endings.update((nonce, HaltError(cause)) for nonce, cause in ping.halted)
        for nonce, ending in endings.items():
            await self._stop_run(nonce)
            await self._means.end(nonce, ending)
        # The list could be too long for an auctioneer that does not expect it.
        live = await self._store.read(self._store.live) if ping.revision >= 2 else None
        budget = self._means.limits.gate_budget
        return Pong(kernel_name(), budget, REVISION, obstacle(self._home), live)

    def _announce(self, request: Propose) -> Announcement:
        if self._home.config.require_active and not request.terms.active:
            detail = "the agent signs active auctions only; open it with --security active"
            raise RefusedError("conflict", detail)
        self._store.check_new(request.nonce, request.terms)
        key = self._means.keyring.create(request.nonce)
        announcement = Announcement(request.terms, request.nonce, request.auctioneer_key, key)
        self._store.add(announcement)
        return announcement

    async def _stop_run(self, nonce: bytes) -> None:
        while (earlier := self._runs.get(nonce)) and not earlier.done():
            earlier.cancel()
            await asyncio.wait([earlier])

    async def _clear_alone(self, channel: Channel, request: Clear | Close | Decode | Tag) -> None:
        """A new run ends the old one, whose link may be cut without this side knowing yet."""
        nonce = request.nonce
        await self._stop_run(nonce)
        task = asyncio.current_task()
        assert task
        self._runs[nonce] = task
        result = "failed"
        try:
            async with asyncio.timeout(self._means.limits.attempt_seconds):
                result = await self._clear(channel, request)
        except TimeoutError:
            raise LinkError("the run outlasted the agent's attempt_seconds") from None
        except EndingError as ending:
            result = "halted" if isinstance(ending, HaltError) else result
            await asyncio.shield(self._means.end(nonce, ending))  # No new run may undo it.
            raise
        finally:
            _RUNS.labels(result).inc()
            del self._runs[nonce]
            collect_after_run()

    async def _clear(self, channel: Channel, request: Clear | Close | Decode | Tag) -> str:
        if isinstance(request, Clear):
            return await run.clear(self._means, channel, request)
        record = await self._store.read(self._store.record, request.nonce, "active")
        return await ActiveRun(self._means, channel, record.announcement).converse(request)


@asynccontextmanager
async def service(home: Home, log: Log) -> AsyncIterator[Readiness]:
    log.info("starting", kernel=kernel_name(), gate_budget=home.config.limits.gate_budget)
    keyring = Keyring(home.folder, "agent")
    keyring.check_store(home.store_path)
    async with AgentStore(home.store_path) as store:
        agent = Agent(home, Means(store, keyring, home.identity, home.config.limits, log))
        await agent.resume()
        async with serving_peers(home, {"auctioneer": agent.converse}, log):
            yield lambda: None
