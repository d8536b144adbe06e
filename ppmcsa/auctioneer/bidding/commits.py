"""Phase I: taking submissions, and committing them in groups before any receipt leaves."""

import asyncio

from prometheus_client import Counter

from ppmcsa.auctioneer.bidding.admission import Admission, Taken
from ppmcsa.auctioneer.bidding.forwarding import Answer, Forwarding
from ppmcsa.auctioneer.resources import Resources
from ppmcsa.daemon.listener import refusal
from ppmcsa.daemon.logs import SUBMISSION, describe
from ppmcsa.deployment.config import Limits
from ppmcsa.errors import RefusedError
from ppmcsa.link.frames import Refusal
from ppmcsa.link.requests import Submit
from ppmcsa.protocol.submission import Receipt

_SMALL_GROUP, _LARGEST_GROUP = 16, 256
_SUBMISSIONS = Counter("ppmcsa_submissions", "Bidders' messages, by how they ended", ["result"])


class Intake:
    def __init__(self, resources: Resources, forwarding: Forwarding, limits: Limits) -> None:
        self._resources, self._forwarding = resources, forwarding
        self._admission = Admission(resources.store, resources.unsealers, limits)
        self._waiting: asyncio.Queue[tuple[Submit, asyncio.Future[Receipt]]] = asyncio.Queue()

    def submit(self, request: Submit) -> asyncio.Future[Receipt]:
        receipt = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait((request, receipt))
        return receipt

    async def commit_forever(self) -> None:
        """Commit submissions in groups, so that whatever arrives in one fsync shares the next.

        Half of a long queue is left, so that the other daemons have work while this one does.
        """
        while True:
            group = [await self._waiting.get()]
            size = min(max(_SMALL_GROUP, self._waiting.qsize() // 2), _LARGEST_GROUP)
            while len(group) < size and not self._waiting.empty():
                group.append(self._waiting.get_nowait())
            results: list[Taken | Refusal]
            try:
                requests = [request for request, _ in group]
                results = await self._resources.store.run(self._admission.take_all, requests)
            except Exception as fault:
                self._resources.log.warn(
                    "submissions not stored", count=len(group), why=describe(fault)
                )
                results = [refusal(fault)] * len(group)
            for (request, receipt), result in zip(group, results, strict=True):
                self._pass_on(request, receipt, result)

    def _pass_on(
        self, request: Submit, receipt: asyncio.Future[Receipt], taken: Taken | Refusal
    ) -> None:
        sent = request.submission
        if isinstance(taken, Refusal):
            self._answer(request, receipt, "refused", taken)
        elif taken.how == "pending":
            answer = self._forwarding.expect(taken.announcement, taken.digest)
            answer.add_done_callback(lambda a: self._answer(request, receipt, "stored", a.result()))
        else:
            self._answer(request, receipt, taken.how, taken.agent_signature)
            if taken.how == "stored" and sent.kind != "withdraw":
                self._forwarding.preview(taken.announcement, sent.entry())

    def _answer(
        self, request: Submit, receipt: asyncio.Future[Receipt], how: str, answer: Answer | None
    ) -> None:
        log, sent = self._resources.log.about(request.auction, SUBMISSION), request.submission
        if isinstance(answer, Refusal):
            _SUBMISSIONS.labels(answer.code).inc()
            log.info("submission refused", bidder=sent.bidder[:128], why=answer.code)
            if not receipt.cancelled():
                receipt.set_exception(RefusedError(answer.code, answer.detail))
        else:
            _SUBMISSIONS.labels(how).inc()
            log.info(f"submission {how}", bidder=sent.bidder, kind=sent.kind)
            if not receipt.cancelled():
                receipt.set_result(Receipt.issue(sent, self._resources.identity, answer))
