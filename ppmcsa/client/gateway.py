"""A bidder's connection to the gateway. Nothing it returns is believed without the pinned keys."""

import http.client
import ssl
import time
from collections.abc import Callable
from functools import partial
from typing import Self, TypeVar

import msgspec

from ppmcsa.deployment.config import MarketFile, split_address
from ppmcsa.errors import LinkError, RefusedError, VerificationError
from ppmcsa.link import tls
from ppmcsa.market.outcome import Outcome
from ppmcsa.market.types import check_name
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import Listing, Notice
from ppmcsa.protocol.problems import TYPE_PREFIX, Problem
from ppmcsa.protocol.submission import Receipt, Submission
from ppmcsa.protocol.summary import Claim, ProvenLine, Summary

T = TypeVar("T")
_TIMEOUT_SECONDS = 45
_RETRY_PAUSES = (0, 0.5, 1.5)
_MAX_REPLY = 65_536
_MAX_LISTING = 10_000_000


def _decode(body: bytes, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(body, type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        raise LinkError(f"the gateway's reply is no {kind.__name__.lower()}") from None


def _path(auction: str) -> str:
    check_name(auction)
    return f"/v1/auctions/{auction}"


class GatewayClient:
    """For one thread. Use as a context manager, which keeps the connection open."""

    def __init__(self, market: MarketFile) -> None:
        self._url, self._pins = market.gateway, market.pins
        self._http = http.client.HTTPSConnection(
            *split_address(market.address),
            timeout=_TIMEOUT_SECONDS,
            context=tls.client_context(market.authority),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def _send(self, path: str, body: bytes | None) -> None:
        headers = {"Content-Type": "application/json"} if body else {}
        self._http.request("POST" if body else "GET", path, body, headers)

    def _reply(self, limit: int, send: Callable[[], None] | None) -> bytes:
        try:
            if send:
                send()
            response = self._http.getresponse()
            if response.length is None or response.length > limit:
                raise http.client.HTTPException
            reply = response.read()
        except (OSError, http.client.HTTPException) as fault:
            self._http.close()
            why = tls.explain(fault) if isinstance(fault, OSError) else "its reply is malformed"
            untrusted = isinstance(fault, ssl.SSLCertVerificationError)
            hint = (
                "is your market.toml this market's?"
                if untrusted
                else "try again, or ask the operator"
            )
            raise LinkError(f"cannot reach the gateway at {self._url}: {why}; {hint}") from None
        if response.status == 200:
            return reply
        problem = _decode(reply, Problem)
        code = problem.type.removeprefix(TYPE_PREFIX)
        raise (
            LinkError(problem.detail)
            if code == "unavailable"
            else RefusedError(code, problem.detail)
        )

    def _begin(
        self, path: str, body: bytes | None = None, limit: int = _MAX_REPLY
    ) -> Callable[[], bytes]:
        """Sends a request, and returns what waits for its reply.

        Every request is safe to repeat: the same submission gets the same receipt.
        """
        send = partial(self._send, path, body)
        try:
            send()
        except (OSError, http.client.HTTPException):
            self._http.close()  # So the first wait fails at once, and the next says why.

        def wait() -> bytes:
            for attempt, pause in enumerate(_RETRY_PAUSES):
                try:
                    return self._reply(limit, send if attempt else None)
                except LinkError:
                    time.sleep(pause)
            return self._reply(limit, send)

        return wait

    def open_auctions(self) -> list[str]:
        listing = _decode(self._begin("/v1/auctions", limit=_MAX_LISTING)(), Listing)
        return [each.terms.auction for each in listing.auctions if each.state == "open"]

    def notice(self, auction: str) -> Notice:
        notice = _decode(self._begin(_path(auction))(), Notice)
        if notice.verified(self._pins).terms.auction != auction:
            raise VerificationError("the gateway served another auction's announcement")
        return notice

    def post(self, auction: str, submission: Submission) -> Callable[[], Receipt]:
        """Sends a submission, and returns what waits for its receipt and checks it."""
        reply = self._begin(f"{_path(auction)}/submissions", msgspec.json.encode(submission))

        def wait() -> Receipt:
            receipt = _decode(reply(), Receipt)
            receipt.check(submission, self._pins)
            return receipt

        return wait

    def submit(self, auction: str, submission: Submission) -> Receipt:
        return self.post(auction, submission)()

    def outcome(self, auction: str) -> Outcome:
        reply = self._begin(f"{_path(auction)}/outcome", limit=published.MAX_OUTCOME_BYTES)()
        outcome = published.verify(reply, self._pins)
        if outcome.auction != auction:
            raise VerificationError("the gateway served another auction's outcome")
        return outcome

    def summary(self, auction: str) -> Summary:
        reply = self._begin(f"{_path(auction)}/summary", limit=published.MAX_OUTCOME_BYTES)()
        summary = published.verify_summary(reply, self._pins)
        if summary.auction != auction:
            raise VerificationError("the gateway served another auction's summary")
        return summary

    def line(self, summary: Summary, claim: Claim) -> ProvenLine:
        reply = self._begin(f"{_path(summary.auction)}/line", msgspec.json.encode(claim))()
        proven = _decode(reply, ProvenLine)
        summary.check(proven)
        if proven.you.id != claim.bidder:
            raise VerificationError("the gateway served another bidder's line")
        return proven
