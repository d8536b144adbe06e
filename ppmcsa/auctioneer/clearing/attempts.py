"""One attempt to clear an auction, in the mode that it was announced in, and how that ends."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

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
from ppmcsa.link.endings import Ending, EndingError, halt_cause
from ppmcsa.link.released import released_reason
from ppmcsa.link.requests import State
from ppmcsa.protocol.announcement import Announcement

_CLEARING_AT_ONCE = 2
_RUNS: dict[str, type[Run]] = {"semi-honest": PaperRun, "active": ActiveRun}
_TRAFFIC = Counter("ppmcsa_clearing_bytes", "Bytes exchanged with the agent while clearing")
_SECONDS = Histogram(
    "ppmcsa_clearing_seconds",
    "From the close to the stored outcome",
    buckets=(0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000),
)


class TooEarlyError(LinkError):
    """The agent has not closed, since by its clock the deadline has not come."""


def _ending(refusal: RefusedError) -> Ending:
    """Return how a refusal ends the auction. One that is worth another attempt is raised."""
    if isinstance(refusal, EndingError):
        return refusal.ending
    # The reason is published, so the agent's words must not pass for the auctioneer's.
    why, reason = f'the agent says "{refusal!s:.300}"', released_reason(str(refusal))
    if cause := halt_cause(refusal.code):
        return Ending.halted(cause)
    if refusal.code == "lost":
        return Ending.forgotten("lost-by-agent", why)
    if refusal.code == "no-outcome":
        return Ending(reason if reason == "cancelled-by-agent" else "refused", why)
    if reason == "too-early":
        raise TooEarlyError(why) from None
    raise LinkError(why) from None


class Attempts:
    def __init__(
        self, resources: Resources, agent: AgentLink, forwarding: Forwarding, limits: Limits
    ) -> None:
        self._resources, self._store, self._agent = resources, resources.store, agent
        self._forwarding, self._limits = forwarding, limits
        self._slots = asyncio.Semaphore(_CLEARING_AT_ONCE)

    async def make(
        self, announcement: Announcement, show: Show, begun: Callable[[], None]
    ) -> State:
        """Make one attempt, and return the final state once that is stored. A failure is raised.

        `begun` is called when the agent has been reached and the run starts.
        """
        store, name = self._store, announcement.terms.auction
        show("waiting for its turn" if self._slots.locked() else "reach the agent", None)
        self._forwarding.stop_previews(name)
        await self._forwarding.drained(announcement)
        async with self._slots, await self._agent.connect() as channel:
            row = await store.run(store.begin_attempt, name)
            run = _RUNS[announcement.terms.security](self._resources, row, channel, show)
            begun()
            try:
                async with asyncio.timeout(self._limits.attempt_seconds):
                    _SECONDS.observe((await run.clear()).clearing_seconds)
                return "cleared"
            except TimeoutError:
                # The outcome may have been stored as the time ran out.
                if (await store.read(store.auction, name)).status.state == "cleared":
                    return "cleared"
                raise LinkError("the run outlasted the auctioneer's attempt_seconds") from None
            except RefusedError as refusal:
                await store.run(store.give_up, name, _ending(refusal))
                return (await store.read(store.auction, name)).status.state
            finally:
                _TRAFFIC.inc(channel.bytes)
                with suppress(StorageError):
                    await store.run(store.set_traffic, name, run.traffic)
                collect_after_run()
