"""Phase I: admitting submissions, and committing them in groups before any receipt leaves."""

import asyncio
import time
from collections import Counter as Tally
from collections.abc import Callable
from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from prometheus_client import Counter

from ppmcsa.auctioneer.store import AuctioneerStore, Row
from ppmcsa.daemon.listener import refusal
from ppmcsa.daemon.logs import SUBMISSION, Log, describe
from ppmcsa.deployment.config import Limits
from ppmcsa.errors import InputError, RefusedError
from ppmcsa.link.requests import Submit
from ppmcsa.market.grouping import max_buyers
from ppmcsa.protocol.signing import is_signed
from ppmcsa.protocol.submission import Receipt, Submission

_LARGEST_GROUP = 256
_SUBMISSIONS = Counter("ppmcsa_submissions", "Bidders' messages, by how they ended", ["result"])


class RateLimit:
    """A token bucket for each key, kept as the time at which it will be full again."""

    def __init__(
        self, rate: float, burst: int, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._interval, self._burst, self._clock = 1 / rate, burst, clock
        self._full_at: dict[bytes, float] = {}
        self._next_sweep = 0.0

    def admit(self, key: bytes) -> bool:
        now = self._clock()
        if now > self._next_sweep:
            self._full_at = {k: at for k, at in self._full_at.items() if at > now}
            self._next_sweep = now + 60
        owed = max(0.0, self._full_at.get(key, now) - now)
        if owed > (self._burst - 1) * self._interval:
            return False
        self._full_at[key] = now + owed + self._interval
        return True


@dataclass
class _Book:
    """One auction while a group of its messages is admitted."""

    row: Row
    digest: bytes
    kinds: Tally[str]


class Intake:
    def __init__(
        self, store: AuctioneerStore, identity: Ed25519PrivateKey, limits: Limits, log: Log
    ) -> None:
        self._store, self._identity, self._limits, self._log = store, identity, limits, log
        self._rate = RateLimit(limits.bidder_rate, limits.bidder_burst)
        self._waiting: asyncio.Queue[tuple[Submit, asyncio.Future[Receipt]]] = asyncio.Queue()

    def submit(self, request: Submit) -> asyncio.Future[Receipt]:
        receipt = asyncio.get_running_loop().create_future()
        self._waiting.put_nowait((request, receipt))
        return receipt

    async def commit_forever(self) -> None:
        """Whatever arrives during one fsync shares the next."""
        while True:
            group = [await self._waiting.get()]
            while len(group) < _LARGEST_GROUP and not self._waiting.empty():
                group.append(self._waiting.get_nowait())
            results: list[str | Exception]
            try:
                results = await self._store.run(self._admit_all, [request for request, _ in group])
            except Exception as fault:
                self._log.warn("submissions not stored", count=len(group), why=describe(fault))
                results = [fault] * len(group)
            for (request, receipt), result in zip(group, results, strict=True):
                self._report(request, result)
                if receipt.cancelled():
                    continue
                if isinstance(result, Exception):
                    receipt.set_exception(result)
                else:
                    receipt.set_result(Receipt.issue(request.submission, self._identity))

    def _report(self, request: Submit, result: str | Exception) -> None:
        log, sent = self._log.about(request.auction, SUBMISSION), request.submission
        if isinstance(result, str):
            _SUBMISSIONS.labels(result).inc()
            log.info(f"submission {result}", bidder=sent.bidder, kind=sent.kind)
        else:
            code = refusal(result).code
            _SUBMISSIONS.labels(code).inc()
            log.info("submission refused", bidder=sent.bidder[:128], why=code)

    def _admit_all(self, requests: list[Submit]) -> list[str | Exception]:
        """One transaction, so a close or a revocation comes wholly before or after each message."""
        books: dict[str, _Book] = {}
        results: list[str | Exception] = []
        for request in requests:
            try:
                if request.auction not in books:
                    row = self._store.auction(request.auction)
                    kinds = Tally(sell=row.status.sellers, buy=row.status.buyers)
                    books[request.auction] = _Book(row, row.signed.announcement.digest(), kinds)
                results.append(self._admit(books[request.auction], request.submission))
            except (RefusedError, InputError) as fault:
                results.append(fault)
        for name, book in books.items():
            counts = book.kinds["sell"], book.kinds["buy"]
            if counts != (book.row.status.sellers, book.row.status.buyers):
                self._store.set_counts(name, *counts)
        return results

    def _authenticate(self, book: _Book, sent: Submission) -> bytes:
        terms = book.row.status.terms
        sent.check(terms)
        known = self._store.key_of(sent.bidder, terms.auction if book.row.guests_only else None)
        if not known:
            raise RefusedError(
                "unknown-bidder", f"{sent.bidder!r} is not enrolled; ask the operator"
            )
        key, revoked = known
        if not is_signed(key, sent.signature, sent.signed_bytes(sent.announcement)):
            detail = (
                f"the signature is not by the key enrolled for {sent.bidder!r}; ask the operator"
            )
            raise RefusedError("bad-signature", detail)
        if revoked:
            raise RefusedError("revoked-bidder", f"{sent.bidder!r} was revoked; ask the operator")
        if sent.announcement != book.digest:
            raise RefusedError("wrong-announcement", "the message was made for another auction")
        return key

    def _admit(self, book: _Book, sent: Submission) -> str:
        key, status = self._authenticate(book, sent), book.row.status
        terms, digest = status.terms, sent.digest()
        latest = self._store.latest(terms.auction, sent.bidder)
        if latest and latest.digest == digest:
            return "repeated"
        if status.state != "open" or (terms.closes_at and time.time() >= terms.closes_at):
            how = "was cancelled" if status.state == "cancelled" else "has closed"
            raise RefusedError("bidding-closed", f"auction {terms.auction} {how}; it is too late")
        if latest and sent.sequence < latest.sequence:
            detail = f"a later message, with sequence number {latest.sequence}, is stored"
            raise RefusedError("stale-sequence", detail)
        if latest and sent.sequence == latest.sequence:
            detail = "a different message has this sequence number; send it under a higher one"
            raise RefusedError("sequence-conflict", detail)
        if not latest and sent.kind == "withdraw":
            raise RefusedError("nothing-to-withdraw", f"{sent.bidder!r} has submitted nothing here")

        kinds = book.kinds + Tally([sent.kind]) - Tally([latest.kind] if latest else [])
        for count, limit, who in (
            (kinds["sell"] + kinds["buy"], self._limits.bidders_per_auction, "bidders"),
            (kinds["buy"], max_buyers(terms.parameters.grouping), "buyers"),
        ):
            if count > limit and sent.kind != "withdraw":
                raise RefusedError("auction-full", f"this auction takes at most {limit:,} {who}")
        # Last, so that nobody can use up a bidder's allowance by forging or replaying.
        if not self._rate.admit(key):
            raise RefusedError("rate-limited", "too many messages from this bidder; wait a little")
        self._store.put(terms.auction, sent, digest)
        book.kinds = kinds
        return "stored"
