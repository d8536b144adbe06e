"""The agent's end of the standing link: it admits active submissions, and opens others ahead."""

import time
from contextlib import suppress

from prometheus_client import Counter

from ppmcsa.agent.means import Means
from ppmcsa.agent.roster import Roster
from ppmcsa.agent.store import Record
from ppmcsa.clearing.unsealing import Unsealer
from ppmcsa.daemon.listener import refusal
from ppmcsa.daemon.logs import SUBMISSION
from ppmcsa.errors import Error, InputError, RefusedError, StorageError
from ppmcsa.link.active import Admit, Admitted
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Preview
from ppmcsa.link.frames import Refusal
from ppmcsa.link.threads import in_thread
from ppmcsa.protocol.signing import digest
from ppmcsa.protocol.submission import Receipt, Submission

GRACE_SECONDS = 60
"""For a message that the auctioneer took just before the deadline."""
_ADMISSIONS = Counter("ppmcsa_admissions", "Messages in active auctions, by answer", ["result"])


class _Batch:
    """Messages of one auction, within one transaction of the store."""

    def __init__(self, means: Means, record: Record, roster: Roster | None) -> None:
        self._means, self._store, self._roster = means, means.store, roster
        self._record, self._terms = record, record.announcement.terms
        self._announcement = record.announcement.digest()
        self._unsealer: Unsealer | None = None
        self.bidders = record.bidders

    def answer(self, sent: Submission) -> bytes | Refusal:
        store, name = self._store, self._terms.auction
        try:
            sent.check(self._terms)
        except InputError as fault:
            return refusal(fault)
        if sent.announcement != self._announcement:
            return Refusal("wrong-announcement", "the message was made for another auction")
        if not sent.key or not sent.is_signed_by(sent.key):
            return Refusal("bad-signature", "the agent finds the signature not to be by its key")

        latest, digest = store.latest(name, sent.bidder), sent.digest()
        if latest and latest.digest == digest and latest.agent_signature:
            return latest.agent_signature
        if earlier := store.refusal_of(digest):
            return earlier
        try:
            self._admit(sent, sent.key, digest)
        except RefusedError as fault:
            # Or a copy that lingered on a cut link might enter this book and not the auctioneer's.
            if fault.code != "bad-share" and not self._record.attempt:  # Those never change.
                store.add_refusal(self._record.announcement.nonce, digest, refusal(fault))
            return refusal(fault)
        signature = self._means.identity.sign(Receipt.unsigned(sent).signed_bytes())
        store.put(name, sent, sent.key, signature)
        return signature

    def _admit(self, sent: Submission, key: bytes, digest: bytes) -> None:
        terms, limit = self._terms, self._means.limits.bidders_per_auction
        late = terms.closes_at is not None and time.time() >= terms.closes_at + GRACE_SECONDS
        if self._record.attempt or late:
            detail = f"auction {terms.auction} has closed at the agent; it is too late"
            raise RefusedError("bidding-closed", detail)
        if self._roster:
            self._roster.check(sent.bidder, key)
        latest = self._store.latest(terms.auction, sent.bidder)
        if latest and latest.key != key:
            raise RefusedError(
                "bad-signature",
                "the agent holds this id to the key that first used it in this auction; a new key "
                "counts from the next one. If you had no other key, tell the agent",
            )
        if latest:
            latest.check_followed_by(sent)
        change = (sent.kind != "withdraw") - bool(latest and latest.kind != "withdraw")
        if change > 0 and self.bidders >= limit:
            raise RefusedError("auction-full", f"the agent takes at most {limit:,} bidders")
        if sent.kind != "withdraw":
            self._unsealer = self._unsealer or self._means.keyring.unsealer(
                self._record.announcement
            )
            self._unsealer.require(sent, digest)
        self.bidders += change


class Admission:
    def __init__(self, means: Means, roster: Roster | None) -> None:
        self._means, self._store, self._roster = means, means.store, roster

    def _answer_all(self, request: Admit) -> tuple[str, list[bytes | Refusal]]:
        try:
            record = self._store.record(request.nonce, "active")
        except RefusedError as fault:
            ended = Refusal("bidding-closed", f"the agent takes nothing for this auction: {fault}")
            return "", [ended] * len(request.submissions)
        if self._roster:
            self._roster.refresh()
        batch = _Batch(self._means, record, self._roster)
        answers = [batch.answer(sent) for sent in request.submissions]
        if batch.bidders != record.bidders:
            self._store.set_bidders(request.nonce, batch.bidders)
        return record.announcement.terms.auction, answers

    async def _admit(self, request: Admit) -> Admitted | Refusal:
        try:
            name, answers = await self._store.run(self._answer_all, request)
        except StorageError as fault:  # Other auctions share the link.
            self._means.log.warn("submissions not stored", why=str(fault))
            return refusal(fault)
        log = self._means.log.about(name, SUBMISSION)
        for sent, answer in zip(request.submissions, answers, strict=True):
            if isinstance(answer, bytes):
                log.info("submission admitted", bidder=sent.bidder, kind=sent.kind)
            else:
                log.info("submission refused", bidder=sent.bidder[:128], why=answer.code)
            _ADMISSIONS.labels("admitted" if isinstance(answer, bytes) else answer.code).inc()
        return Admitted(answers)

    def _open_ahead(self, record: Record, request: Preview) -> None:
        announcement = record.announcement
        unsealer, bound_to = self._means.keyring.unsealer(announcement), announcement.digest()
        for entry in request.entries:
            entry.check(announcement.terms)
            unsealer.open(entry, digest(entry.signed_bytes(bound_to)))

    async def _preview(self, request: Preview) -> Admitted:
        with suppress(Error):  # Whatever is wrong comes up again at the close.
            record = await self._store.read(self._store.record, request.nonce, "semi-honest")
            await in_thread(self._open_ahead, record, request)
        return Admitted([])

    async def serve(self, channel: Channel, request: Admit | Preview) -> None:
        while True:
            await channel.send(
                await (
                    self._admit(request) if isinstance(request, Admit) else self._preview(request)
                )
            )
            following = await channel.receive(Admit, Preview)
            assert isinstance(following, Admit | Preview)
            request = following
