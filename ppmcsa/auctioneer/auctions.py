"""Each live auction's course: open, then clearing with retries, then a final state."""

import asyncio
import random
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field

import msgspec
from prometheus_client import Counter, Gauge, Histogram

from ppmcsa.auctioneer.agent_link import AgentLink
from ppmcsa.auctioneer.run import Means, Run
from ppmcsa.auctioneer.store import Row
from ppmcsa.daemon.logs import SUBMISSION, describe
from ppmcsa.daemon.memory import collect_after_run
from ppmcsa.daemon.tasks import Tasks
from ppmcsa.deployment.config import Limits
from ppmcsa.errors import InputError, LinkError, RefusedError, StorageError
from ppmcsa.link.requests import LIVE_STATES, AuctionStatus
from ppmcsa.link.threads import in_thread
from ppmcsa.market.types import check_id
from ppmcsa.protocol.announcement import Announcement, Terms

_CLEARING_AT_ONCE = 2
_FIRST_RETRY_SECONDS = 0.25
_CANCEL_SECONDS = 10

_LIVE = Gauge("ppmcsa_live_auctions", "Auctions that are open or clearing")
_ATTEMPTS = Counter("ppmcsa_clearing_attempts", "Attempts to clear, by result", ["result"])
_TRAFFIC = Counter("ppmcsa_clearing_bytes", "Bytes exchanged with the agent while clearing")
_SECONDS = Histogram(
    "ppmcsa_clearing_seconds",
    "From the close to the stored outcome",
    buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000),
)


@dataclass
class _Live:
    announcement: Announcement
    task: asyncio.Task[None] = field(init=False)
    closed: asyncio.Event = field(default_factory=asyncio.Event)
    changed: asyncio.Event = field(default_factory=asyncio.Event)
    step: str | None = None
    progress: float | None = None
    failure: str | None = None

    def show(self, step: str | None, progress: float | None = None) -> None:
        if (step, progress) != (self.step, self.progress):
            self.step, self.progress = step, progress
            self.wake_watchers()

    def wake_watchers(self) -> None:
        self.changed.set()
        self.changed = asyncio.Event()


class Auctions:
    def __init__(self, means: Means, agent: AgentLink, limits: Limits, tasks: Tasks) -> None:
        self._means, self._store, self._log = means, means.store, means.log
        self._agent, self._limits, self._tasks = agent, limits, tasks
        self._live: dict[str, _Live] = {}
        self._slots = asyncio.Semaphore(_CLEARING_AT_ONCE)
        _LIVE.set_function(lambda: len(self._live))

    async def resume(self) -> None:
        rows = await self._store.run(self._store.auctions)
        ended = [r.signed.announcement.nonce for r in rows if r.status.state not in LIVE_STATES]
        self._means.keyring.sweep([*ended, *await self._store.run(self._store.farewells)])
        for row in (row for row in rows if row.status.state in LIVE_STATES):
            self._log.about(row.status.terms.auction).info("resumed", state=row.status.state)
            live = self._start(row.signed.announcement)
            if row.status.state == "clearing":
                live.closed.set()

    async def open(self, terms: Terms, guests: Mapping[str, bytes] | None) -> None:
        if terms.closes_at is not None and terms.closes_at <= time.time():
            raise InputError("the deadline has passed already; give a later one")
        for guest in guests or ():
            check_id(guest)
        signed = await self._agent.announce(terms, guests)
        self._start(signed.announcement)
        self._log.about(terms.auction, SUBMISSION).info(
            "auction open",
            **msgspec.structs.asdict(terms.parameters),
            circuit=terms.circuit,
            closes_at=terms.closes_at,
        )

    async def close(self, name: str, by: str = "operator") -> None:
        if await self._store.run(self._store.close_bidding, name, time.time()):
            self._live[name].closed.set()
            status = await self.status(name)
            counts = {"sellers": status.sellers, "buyers": status.buyers}
            self._log.about(name, SUBMISSION).info("bidding closed", by=by, **counts)

    def _cancel_in_store(self, name: str, force: bool) -> bool:
        state = self._store.auction(name).status.state
        if state in ("cleared", "refused"):
            raise RefusedError("conflict", f"auction {name} is {state} and cannot be cancelled")
        if self._store.evaluation(name) and not force:
            raise RefusedError(
                "conflict",
                f"the agent may know the outcome of {name} already; "
                "`auction close` waits for it, and `auction cancel --force` gives it up",
            )
        return self._store.give_up(name, "cancelled", None)

    async def cancel(self, name: str, force: bool) -> None:
        ended = await self._store.run(self._cancel_in_store, name, force)
        if ended and (live := self._live.get(name)):
            live.task.cancel()
            live.task = self._tasks.start(
                self._retire(live, "cancelled by force" if force else "cancelled")
            )
            await asyncio.wait([live.task], timeout=_CANCEL_SECONDS)

    def _with_progress(self, row: Row) -> AuctionStatus:
        live = self._live.get(row.status.terms.auction)
        if not live:
            return row.status
        # To an operator an auction has ended only once its key is gone.
        state = row.status.state if row.status.state in LIVE_STATES else "clearing"
        return msgspec.structs.replace(
            row.status, state=state, step=live.step, progress=live.progress, reason=live.failure
        )

    async def status(self, name: str) -> AuctionStatus:
        return self._with_progress(await self._store.run(self._store.auction, name))

    async def all(self) -> list[AuctionStatus]:
        return [self._with_progress(row) for row in await self._store.run(self._store.auctions)]

    async def watch(self, name: str) -> AsyncIterator[AuctionStatus]:
        """The status after each change, up to a final one."""
        while live := self._live.get(name):
            changed = live.changed
            yield await self.status(name)
            await changed.wait()
        yield await self.status(name)

    def _start(self, announcement: Announcement) -> _Live:
        live = self._live[announcement.terms.auction] = _Live(announcement)
        live.task = self._tasks.start(self._conduct(live))
        return live

    async def _retire(self, live: _Live, how: str, why: str | None = None) -> None:
        name = live.announcement.terms.auction
        while True:
            try:
                await in_thread(self._means.keyring.forget, live.announcement.nonce)
                break
            except StorageError as fault:
                live.failure = str(fault)
            self._log.about(name).warn("sealing key not erased", why=live.failure)
            live.show("waiting to erase its key")
            await asyncio.sleep(self._limits.retry_seconds)
        self._log.about(name).info(f"auction {how}; sealing key erased", why=why)
        try:
            if how != "cleared":
                await self._agent.ping()
        finally:
            self._live.pop(name, None)
            live.wake_watchers()

    async def _conduct(self, live: _Live) -> None:
        name, pause = live.announcement.terms.auction, _FIRST_RETRY_SECONDS
        while True:
            came_back = self._agent.came_back
            try:
                await self._await_close(live)
                came_back = self._agent.came_back
                how, why = await self._attempt(live)
                break
            except Exception as fault:
                _ATTEMPTS.labels("failed").inc()
                live.failure = describe(fault)
            pause = min(2 * pause, self._limits.retry_seconds)
            self._log.about(name).warn("attempt failed", why=live.failure, retry_seconds=pause)
            live.show("waiting to retry")
            with suppress(TimeoutError):
                await asyncio.wait_for(came_back.wait(), pause * random.uniform(0.75, 1))
        _ATTEMPTS.labels(how).inc()
        await self._retire(live, how, why)

    async def _await_close(self, live: _Live) -> None:
        terms = live.announcement.terms
        while not live.closed.is_set():
            left = None if terms.closes_at is None else terms.closes_at - time.time()
            if left is not None and left <= 0:
                await self.close(terms.auction, by="deadline")
                return
            with suppress(TimeoutError):  # Look again now and then: the clock may be set.
                await asyncio.wait_for(live.closed.wait(), left and min(left, 10))

    async def _attempt(self, live: _Live) -> tuple[str, str | None]:
        """The final state, and the reason for a refusal."""
        store, name = self._store, live.announcement.terms.auction
        live.show("waiting for its turn" if self._slots.locked() else "reach the agent")
        async with self._slots, await self._agent.connect() as channel:
            row = await store.run(store.begin_attempt, name)
            live.failure = None
            run = Run(self._means, row, channel, live.show)
            try:
                async with asyncio.timeout(self._limits.attempt_seconds):
                    _SECONDS.observe((await run.clear()).clearing_seconds)
                return "cleared", None
            except TimeoutError:
                raise LinkError("the run outlasted the auctioneer's attempt_seconds") from None
            except RefusedError as refusal:
                if refusal.code != "no-outcome":
                    raise LinkError(f"the agent answered: {refusal}") from None
                await store.run(store.give_up, name, "refused", str(refusal))
                return "refused", str(refusal)
            finally:
                _TRAFFIC.inc(channel.bytes)
                with suppress(StorageError):
                    await store.run(store.set_traffic, name, run.traffic)
                collect_after_run()
