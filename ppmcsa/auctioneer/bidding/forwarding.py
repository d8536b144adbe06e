"""The forwarding link on which submissions reach the agent during bidding.

An active auction's pending messages go until they are answered. A semi-honest auction's go once,
if the agent is there, so that it can open its shares before the close.
"""

import asyncio
import time
from collections import Counter as Tally
from collections import defaultdict, deque
from contextlib import suppress

from ppmcsa.auctioneer.agent_link import AgentLink
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.daemon.logs import SUBMISSION, Log, describe
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.link.active import Admit, Admitted
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import MAX_BATCH, Preview
from ppmcsa.link.frames import Refusal
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.problems import PROBLEMS
from ppmcsa.protocol.signing import is_signed
from ppmcsa.protocol.submission import Entry, Receipt, Submission

WAIT_SECONDS = 10
"""A bidder waits at most this long for the agent."""
_BRIEF_WAIT_SECONDS = 0.25
_RETRY_SECONDS = 0.5

Answer = bytes | Refusal
"""The agent answers a message with its signature on the receipt, or with a refusal."""
_ENDED = Refusal("bidding-closed", "the auction was cancelled; it is too late")
_AGAIN = "send the same message again later"
_UNAVAILABLE = Refusal("unavailable", f"the agent has not admitted the message yet; {_AGAIN}")


class Forwarding:
    def __init__(self, store: AuctioneerStore, agent: AgentLink, log: Log) -> None:
        self._store, self._agent, self._log = store, agent, log
        self._due: dict[str, Announcement] = {}
        """These auctions have something to send, and take turns in this order."""
        self._work = asyncio.Event()
        self._previews: defaultdict[str, deque[Entry]] = defaultdict(
            lambda: deque(maxlen=MAX_BIDDERS)
        )
        self._awaited: defaultdict[str, dict[bytes, asyncio.Future[Answer]]] = defaultdict(dict)
        self._unanswered_since: float | None = None
        self._failure: str | None = None

    def wake(self, announcement: Announcement) -> None:
        self._due.setdefault(announcement.terms.auction, announcement)
        self._work.set()

    def preview(self, announcement: Announcement, entry: Entry) -> None:
        if self._agent.revision >= 2:
            self._previews[announcement.terms.auction].append(entry)
            self.wake(announcement)

    def stop_previews(self, name: str) -> None:
        self._previews.pop(name, None)

    def end(self, name: str) -> None:
        """Drop an ended auction's previews, and refuse the bidders who still await an answer."""
        self.stop_previews(name)
        for digest in list(self._awaited.get(name, ())):
            self._give(name, digest, _ENDED)

    def expect(self, announcement: Announcement, digest: bytes) -> asyncio.Future[Answer]:
        """Return a future for the agent's answer to a pending message, set once that is stored."""
        loop, awaited = asyncio.get_running_loop(), self._awaited[announcement.terms.auction]
        if digest not in awaited:
            answer = awaited[digest] = loop.create_future()
            # Replies to the gateway keep their order, so a silent agent must not hold them all up.
            silent = time.monotonic() - (self._unanswered_since or time.monotonic())
            wait = max(_BRIEF_WAIT_SECONDS, WAIT_SECONDS - silent)
            timer = loop.call_later(wait, self._give, announcement.terms.auction, digest)
            answer.add_done_callback(lambda _: timer.cancel())
        self.wake(announcement)
        return awaited[digest]

    def _give(self, name: str, digest: bytes, answer: Answer = _UNAVAILABLE) -> None:
        if waiting := self._awaited[name].pop(digest, None):
            waiting.set_result(answer)
        if not self._awaited[name]:
            del self._awaited[name]

    def _fail(self, fault: Exception, names: list[str]) -> None:
        why = describe(fault)
        if why != self._failure:
            self._log.warn("submissions not forwarded", why=why)
        self._failure = why
        answer = _UNAVAILABLE
        if isinstance(fault, RefusedError) and fault.code == "storage":
            answer = Refusal(answer.code, f"the agent cannot write its store; {_AGAIN}")
        for name in names:
            self._previews.pop(name, None)
            for digest in list(self._awaited.get(name, ())):
                self._give(name, digest, answer)

    async def drained(self, announcement: Announcement) -> None:
        """Wait until the agent has answered every pending message of an auction."""
        while await self._store.read(self._store.pending, announcement.terms.auction, 1):
            self.wake(announcement)
            await asyncio.sleep(0.02)
            if self._failure:
                raise LinkError(f"the agent has not answered every submission: {self._failure}")

    def _store_answers(
        self, name: str, answers: list[tuple[Submission, Answer]], traffic: int
    ) -> list[tuple[Submission, Answer]]:
        """Check the agent's answers, and move each admitted message from pending into the book."""
        store, kinds, stored = self._store, Tally[str](), []
        for sent, answer in answers:
            signed = Receipt.unsigned(sent).signed_bytes()
            if isinstance(answer, Refusal):
                known = answer.code in PROBLEMS
                answer = Refusal(answer.code if known else "conflict", answer.detail[:500])
            elif not is_signed(self._agent.pins.agent, answer, signed):
                raise LinkError("the agent's signature on a receipt is not valid")
            if not store.drop_pending(name, sent.bidder):
                answer = _ENDED
            elif isinstance(answer, bytes) and sent.key:
                earlier = store.latest(name, sent.bidder)
                kinds[sent.kind] += 1
                kinds[earlier.kind if earlier else "withdraw"] -= 1
                store.put(name, sent, sent.key, answer)
            stored.append((sent, answer))
        store.count(name, kinds["sell"], kinds["buy"])
        store.add_traffic(name, traffic)
        return stored

    async def _forward(
        self, channel: Channel, reply: asyncio.Task[Admitted], announcement: Announcement
    ) -> None:
        """Send one batch of an auction. If there may be more, the auction takes another turn."""
        store, name, before = self._store, announcement.terms.auction, channel.bytes
        if not announcement.terms.active:
            waiting = self._previews.get(name, deque())
            if entries := [waiting.popleft() for _ in range(min(MAX_BATCH, len(waiting)))]:
                await channel.send(Preview(announcement.nonce, entries))
                await reply
                self.wake(announcement)
            return
        if not (batch := await store.read(store.pending, name, MAX_BATCH)):
            return
        await channel.send(Admit(announcement.nonce, batch))
        answers = (await reply).answers
        if len(answers) != len(batch):
            raise LinkError("the agent did not answer each submission")
        pairs, traffic = list(zip(batch, answers, strict=True)), channel.bytes - before
        for sent, answer in await store.run(self._store_answers, name, pairs, traffic):
            self._give(name, sent.digest(), answer)
        self._log.about(name, SUBMISSION).info("the agent answered", count=len(batch))
        if len(batch) == MAX_BATCH:
            self.wake(announcement)

    async def _converse(self, channel: Channel) -> None:
        """Forward batches until the link is lost. A read always waits, to see a loss when idle."""

        def wake(_: object) -> None:
            self._work.set()

        reply = asyncio.create_task(channel.receive(Admitted))
        try:
            while True:
                if not self._due:
                    self._unanswered_since = None
                    reply.add_done_callback(wake)
                    self._work.clear()
                    await self._work.wait()
                    reply.remove_done_callback(wake)
                if reply.done():
                    return
                self._unanswered_since = time.monotonic()
                name = next(iter(self._due))
                announcement = self._due.pop(name)
                try:
                    await self._forward(channel, reply, announcement)
                    self._failure = None
                except RefusedError as refusal:  # This auction's trouble; the others go on.
                    self._fail(refusal, [name])
                    asyncio.get_running_loop().call_later(_RETRY_SECONDS, self.wake, announcement)
                except Exception:
                    self.wake(announcement)
                    raise
                if reply.done():
                    reply = asyncio.create_task(channel.receive(Admitted))
        finally:
            reply.cancel()
            with suppress(asyncio.CancelledError, asyncio.InvalidStateError):
                reply.exception()

    async def forward_forever(self) -> None:
        while True:
            while not self._due:
                self._work.clear()
                await self._work.wait()
            self._unanswered_since = self._unanswered_since or time.monotonic()
            try:
                async with await self._agent.connect() as channel:
                    await self._converse(channel)
            except Exception as fault:
                self._fail(fault, list(self._due))
                self._due = {name: due for name, due in self._due.items() if due.terms.active}
            await asyncio.sleep(_BRIEF_WAIT_SECONDS / 2)
