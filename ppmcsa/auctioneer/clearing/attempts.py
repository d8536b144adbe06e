"""One attempt to clear an auction, in the mode that it was announced in, and how that ends."""

import asyncio
from contextlib import suppress
from typing import NamedTuple

from prometheus_client import Counter, Histogram

from ppmcsa.auctioneer.agent_link import AgentLink
from ppmcsa.auctioneer.bidding.forwarding import Forwarding
from ppmcsa.auctioneer.clearing.active_run import ActiveRun
from ppmcsa.auctioneer.clearing.paper_run import PaperRun
from ppmcsa.auctioneer.clearing.phases import Run, Show
from ppmcsa.auctioneer.resources import Resources
from ppmcsa.daemon.memory import collect_after_run
from ppmcsa.deployment.config import Limits
from ppmcsa.errors import LinkError, RefusedError, StorageError
from ppmcsa.link.endings import (
    CANCELLED_BY_AGENT,
    CAUSES,
    MAY_EXIST,
    TOO_EARLY,
    Cause,
    EndingError,
    explained,
    halt_cause,
)
from ppmcsa.link.requests import State
from ppmcsa.protocol.announcement import Announcement

BEFORE_A_RUN = _REACHING, _QUEUEING = "reach the agent", "waiting for its turn"
_CLEARING_AT_ONCE = 2
_RUNS: dict[str, type[Run]] = {"semi-honest": PaperRun, "active": ActiveRun}
_TRAFFIC = Counter("ppmcsa_clearing_bytes", "Bytes exchanged with the agent while clearing")
_SECONDS = Histogram(
    "ppmcsa_clearing_seconds",
    "From the close to the stored outcome",
    buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000),
)


class Ending(NamedTuple):
    state: State
    why: str | None = None
    halt: Cause | None = None


class TooEarlyError(LinkError):
    """The agent has not closed, since by its clock the deadline has not come."""


def _ending(refusal: RefusedError) -> Ending:
    """Any other refusal is worth another attempt."""
    # The reason is published, so the agent's words must not pass for the auctioneer's.
    own = isinstance(refusal, EndingError)
    why = str(refusal) if own else f'the agent says "{refusal!s:.300}"'
    if cause := halt_cause(refusal.code):
        return Ending("halted", CAUSES[cause], cause)
    if refusal.code == "lost":
        return Ending("cancelled", why if own else f"{why}; {MAY_EXIST}")
    if refusal.code == "no-outcome":
        cancelled = str(refusal).startswith(CANCELLED_BY_AGENT)
        return Ending("cancelled" if cancelled else "refused", why)
    raise (TooEarlyError if str(refusal) == TOO_EARLY else LinkError)(why) from None


class Attempts:
    def __init__(
        self, resources: Resources, agent: AgentLink, forwarding: Forwarding, limits: Limits
    ) -> None:
        self._resources, self._store, self._agent = resources, resources.store, agent
        self._forwarding, self._limits = forwarding, limits
        self._slots = asyncio.Semaphore(_CLEARING_AT_ONCE)

    def may_be_known(self, name: str) -> bool:
        """Whether this party has sent, or is about to send, what decodes the outcome."""
        nonce = self._store.auction(name).signed.announcement.nonce
        return self._resources.keyring.has(nonce, "lock") or bool(self._store.evaluation(name))

    def give_up(self, name: str, ending: Ending) -> Ending | None:
        """On the store's thread. Returns the ending as it was stored, if the auction was live."""
        ending = ending._replace(why=explained(ending.why, self.may_be_known(name)))
        return ending if self._store.give_up(name, *ending) else None

    async def make(self, announcement: Announcement, show: Show) -> Ending:
        """Returns a final state, once that is stored. Any other failure is raised."""
        store, name = self._store, announcement.terms.auction
        show(_QUEUEING if self._slots.locked() else _REACHING, None)
        self._forwarding.stop_previews(name)
        await self._forwarding.drained(announcement)
        async with self._slots, await self._agent.connect() as channel:
            row = await store.run(store.begin_attempt, name)
            run = _RUNS[announcement.terms.security](self._resources, row, channel, show)
            try:
                async with asyncio.timeout(self._limits.attempt_seconds):
                    _SECONDS.observe((await run.clear()).clearing_seconds)
                return Ending("cleared")
            except TimeoutError:
                # The outcome may have been stored as the time ran out.
                if (await store.read(store.auction, name)).status.state == "cleared":
                    return Ending("cleared")
                raise LinkError("the run outlasted the auctioneer's attempt_seconds") from None
            except RefusedError as refusal:
                ending = _ending(refusal)
                return await store.run(self.give_up, name, ending) or ending
            finally:
                _TRAFFIC.inc(channel.bytes)
                with suppress(StorageError):
                    await store.run(store.set_traffic, name, run.traffic)
                collect_after_run()
