"""Fetching a signed result, and holding it against the one that was kept before."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.client.bidder.audit import Audit, Result, UnverifiedError
from ppmcsa.client.bidder.kept_results import Kept, KeptResults, identity
from ppmcsa.client.bidder.receipts import History, what_stands
from ppmcsa.client.http.gateway import GatewayClient, Reported
from ppmcsa.errors import Error, InputError, LinkError, RefusedError, VerificationError
from ppmcsa.market.outcome import Outcome
from ppmcsa.protocol.announcement import Notice
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.summary import Claim, ProvenLine, Summary


def _outlives(kept: Kept, fault: Error) -> bool:
    """Tell whether a kept result survives a fault. After new keys, its name may be used again."""
    live_again = isinstance(fault, RefusedError) and fault.code != "unknown-auction"
    return kept.is_current or not live_again


class Inquirer:
    def __init__(self, own_id: str, key: Ed25519PrivateKey, pins: Pins, receipts: Path) -> None:
        self._id, self._key, self._pins, self._folder = own_id, key, pins, receipts
        self._kept = KeptResults(receipts, pins)

    def results(
        self,
        auction: str,
        histories: dict[str, History],
        every: bool,
        gateway: GatewayClient,
        notice: Notice | Error,
        reports: Reported,
    ) -> list[Result]:
        """Fetch, keep and audit an auction's result, and compare it with those kept before.

        `every` says that the user chose no ids. `notice` is the error, if none could be fetched.
        """
        unused = {self._id: History()} if every and self._id not in histories else {}
        earlier, fault = self._kept.of(auction), None

        def audited(kept: Kept) -> list[Result]:
            key = self._key.public_key().public_bytes_raw()
            audit = Audit(kept.signed, kept.lines, self._pins, key, reports.ids_left_out())
            chosen = unused | histories if unused and audit.names(self._id) else histories
            found = audit.results(chosen, f"Your evidence is in {self._folder / auction}")
            # An id that was never enrolled, as a mistyped one, can have no other key's bid.
            unknown = {bidder for bidder, history in chosen.items() if history.is_of_unknown_id}
            return [
                replace(each, doubt=None)
                if each.you.id in unknown and not each.you.counted
                else each
                for each in found
            ]

        try:
            if isinstance(notice, Error):
                raise notice
            served = self._kept.keep(*self._fetch(gateway, notice, histories, unused), earlier)
        except LinkError:
            if earlier:
                with suppress(VerificationError):  # It may lack the line of an id.
                    return audited(earlier[0])
            raise
        except (RefusedError, VerificationError, InputError) as failure:
            earlier = [kept for kept in earlier if _outlives(kept, failure)]
            if not earlier:
                raise
            served, fault = earlier[0], failure
        first = next((kept for kept in earlier if kept.is_current), served)
        twice = identity(first.signed) != identity(served.signed)
        shown = first if twice else served
        found = audited(shown)
        if twice:
            why = f"both parties also signed another result of auction {auction}, {served.path}"
        elif fault and first.is_current:
            why = f"the gateway now says otherwise: {fault}"
        else:
            return found
        raise UnverifiedError([f"{why}. The signed result in {shown.path} is your evidence"], found)

    def _fetch(
        self,
        gateway: GatewayClient,
        notice: Notice,
        histories: dict[str, History],
        unused: Iterable[str],
    ) -> tuple[Outcome | Summary, list[ProvenLine]]:
        terms, digest, lines = notice.announcement.terms, notice.announcement.digest(), []
        fetch = gateway.outcome if terms.publish == "all" else gateway.summary
        try:
            outcome: Outcome | Summary = fetch(terms.auction, notice.endorsement)
        except RefusedError as refusal:
            if refusal.code != "not-cleared":
                raise
            stands = what_stands({b: history.under(digest) for b, history in histories.items()})
            raise RefusedError(refusal.code, f"{refusal}. {stands}") from None
        if outcome.announcement != digest:
            raise VerificationError("the gateway served the result of another announcement")
        if isinstance(outcome, Summary):
            # Ask even for an id that withdrew, since a line would show that it was counted.
            for bidder in (*unused, *histories):
                claim = Claim(bidder, self._key.sign(Claim.signed_bytes(digest, bidder)))
                try:
                    lines.append(gateway.line(outcome, claim))
                except RefusedError as refusal:
                    if refusal.code != "no-line":
                        raise
        return outcome, lines
