"""The agent daemon. It talks to the auctioneer and to nobody else."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from prometheus_client import Counter

from ppmcsa.agent.run import Garbling
from ppmcsa.agent.store import AgentStore
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.listener import serving_peers
from ppmcsa.daemon.logs import COMPUTATION, SUBMISSION, Log
from ppmcsa.daemon.memory import collect_after_run
from ppmcsa.daemon.monitor import Readiness
from ppmcsa.deployment.home import Home
from ppmcsa.errors import LinkError
from ppmcsa.garbling import kernel_name
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Clear, Countersign, Ping, Pong, Propose
from ppmcsa.link.threads import in_thread
from ppmcsa.protocol.announcement import Announcement

_RUNS = Counter("ppmcsa_runs", "Requests to clear an auction, by how they ended", ["result"])


class Agent:
    def __init__(self, home: Home, store: AgentStore, keyring: Keyring, log: Log) -> None:
        self._store, self._keyring, self._log = store, keyring, log
        self._identity, self._limits = home.identity, home.config.limits
        self._garbling = Garbling(store, keyring, home.identity, self._limits.gate_budget, log)
        self._runs: dict[bytes, asyncio.Task[None]] = {}

    async def converse(self, channel: Channel) -> None:
        request = await channel.receive(Ping, Propose, Clear)
        if isinstance(request, Ping):
            for nonce in request.forget:
                await self._forget(nonce)
            await channel.send(Pong(kernel_name(), self._limits.gate_budget))
        elif isinstance(request, Propose):
            announcement = await self._store.run(self._announce, request)
            signature = self._identity.sign(announcement.signed_bytes())
            self._log.about(request.terms.auction, SUBMISSION).info("announcement signed")
            await channel.send(Countersign(announcement.agent_key, signature))
        elif isinstance(request, Clear):
            await self._clear_alone(channel, request)

    def _announce(self, request: Propose) -> Announcement:
        self._store.check_new(request.nonce)
        key = self._keyring.create(request.nonce)
        announcement = Announcement(request.terms, request.nonce, request.auctioneer_key, key)
        self._store.add(announcement)
        return announcement

    async def _stop_run(self, nonce: bytes) -> None:
        while (earlier := self._runs.get(nonce)) and not earlier.done():
            earlier.cancel()
            await asyncio.wait([earlier])

    async def _forget(self, nonce: bytes) -> None:
        await self._stop_run(nonce)
        name = await self._store.run(self._store.refuse, nonce, "the auctioneer gave it up")
        await in_thread(self._keyring.forget, nonce)
        if name:
            self._log.about(name).info("auction given up; sealing key erased")

    async def _clear_alone(self, channel: Channel, clear: Clear) -> None:
        """A new run ends the old one, whose link may be cut without this side knowing yet."""
        await self._stop_run(clear.nonce)
        task = asyncio.current_task()
        assert task
        self._runs[clear.nonce] = task
        result = "failed"
        try:
            async with asyncio.timeout(self._limits.attempt_seconds):
                result = await self._clear(channel, clear)
        except TimeoutError:
            raise LinkError("the run outlasted the agent's attempt_seconds") from None
        finally:
            _RUNS.labels(result).inc()
            del self._runs[clear.nonce]
            collect_after_run()

    async def _clear(self, channel: Channel, clear: Clear) -> str:
        record = await self._store.run(self._store.record, clear.nonce)
        decision = record.decision or await self._garbling.run(channel, clear, record.announcement)
        await in_thread(self._keyring.forget, clear.nonce)
        await channel.send(decision)
        log = self._log.about(record.announcement.terms.auction, COMPUTATION)
        if record.decision:
            log.info("stored decision sent again")
            return "repeated"
        log.info("sealing key erased; decoding bits released", bytes=channel.bytes)
        return "decided"


@asynccontextmanager
async def service(home: Home, log: Log) -> AsyncIterator[Readiness]:
    log.info("starting", kernel=kernel_name(), gate_budget=home.config.limits.gate_budget)
    keyring = Keyring(home.folder)
    keyring.check_store(home.store_path)
    async with AgentStore(home.store_path) as store:
        keyring.sweep(await store.run(store.ended))
        agent = Agent(home, store, keyring, log)
        async with serving_peers(home, {"auctioneer": agent.converse}, log):
            yield lambda: None
