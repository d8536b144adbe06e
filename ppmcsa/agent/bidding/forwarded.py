"""The agent's end of the forwarding link: it admits active submissions, and opens others ahead."""

from contextlib import suppress

from prometheus_client import Counter

from ppmcsa.agent.bidding.admission import Gate
from ppmcsa.agent.resources import Resources
from ppmcsa.agent.store import Record
from ppmcsa.daemon.listener import refusal
from ppmcsa.daemon.logs import SUBMISSION
from ppmcsa.errors import Error, RefusedError, StorageError
from ppmcsa.link.active import Admit, Admitted
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Preview
from ppmcsa.link.frames import Refusal
from ppmcsa.protocol.signing import digest
from ppmcsa.threads import in_thread

_ADMISSIONS = Counter("ppmcsa_admissions", "Messages in active auctions, by answer", ["result"])


class Admission:
    def __init__(self, resources: Resources) -> None:
        self._resources, self._store = resources, resources.store

    def _answer_all(self, request: Admit) -> tuple[str, list[bytes | Refusal]]:
        try:
            record = self._store.record(request.nonce, "active")
        except RefusedError as fault:
            ended = Refusal("bidding-closed", f"the agent takes nothing for this auction: {fault}")
            return "", [ended] * len(request.submissions)
        self._resources.refresh_roster()
        answers = list(map(Gate(self._resources, record).answer, request.submissions))
        self._store.set_counts(record)
        return record.announcement.terms.auction, answers

    async def _admit(self, request: Admit) -> Admitted | Refusal:
        try:
            name, answers = await self._store.run(self._answer_all, request)
        except StorageError as fault:  # Other auctions share the link.
            self._resources.log.warn("submissions not stored", why=str(fault))
            return refusal(fault)
        log = self._resources.log.about(name, SUBMISSION)
        for sent, answer in zip(request.submissions, answers, strict=True):
            if isinstance(answer, bytes):
                log.info("submission admitted", bidder=sent.bidder, kind=sent.kind)
            else:
                log.info("submission refused", bidder=sent.bidder[:128], why=answer.code)
            _ADMISSIONS.labels("admitted" if isinstance(answer, bytes) else answer.code).inc()
        return Admitted(answers)

    def _open_ahead(self, record: Record, request: Preview) -> None:
        announcement = record.announcement
        unsealer, bound_to = self._resources.unsealers.of(announcement), announcement.digest()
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
            if isinstance(request, Admit):
                await channel.send(await self._admit(request))
            else:
                await channel.send(await self._preview(request))
            following = await channel.receive(Admit, Preview)
            assert isinstance(following, Admit | Preview)
            request = following
