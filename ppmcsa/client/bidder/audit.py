"""The check of a signed outcome or summary against what a bidder sent."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from ppmcsa.client.bidder.receipts import History
from ppmcsa.errors import VerificationError
from ppmcsa.market.outcome import BidderPart, Outcome
from ppmcsa.market.types import Location
from ppmcsa.protocol.published import parts_by_id
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.submission import Kind, Submission
from ppmcsa.protocol.summary import Proof, ProvenLine, Summary
from ppmcsa.text import some_of

_NO_RECEIPT = (
    "could not check that the counted submission is yours, or your latest, since no receipt "
    "beside this key is for it; that is so after a lost key, and otherwise tell the operator"
)
_ONLY_SERVED = (
    "could not check that this is your latest message, since it is known only from the "
    "auctioneer; this key signed it, and the device that sent it has the receipts"
)
_OTHER_KEY = (
    "could not get the line, which goes only to the key that submitted; ask the operator for "
    "your result"
)
_NO_LINE = (
    "could not check a submission by another key, since a line goes only to the key that "
    "submitted; if one of yours is lost or stolen, a bid may stand, so ask the operator for your "
    "result"
)
_LATE_WITHDRAWAL = (
    "could not check that the withdrawal came in time, since it has no receipt; if it was "
    "refused, your earlier submission should have been counted, so tell the operator"
)
_UNSEEN = (
    "could not check that no bid from another device overruled your withdrawal, since a summary "
    "names nobody and the auctioneer has not confirmed it; `ppmcsa result` asks it, and if that "
    "says the same, ask the operator"
)
OVERRULED = (
    "a message that this key signed on another device overrules your receipt from this one, since "
    "its number is higher. It need not have been sent later: a gateway can hold back a message "
    "from a device whose clock is fast"
)
_ANSWER = (
    "only a later message signed by you answers it, which the operator shows with "
    "`ppmcsa auction message {} ID`"
)


@dataclass(frozen=True)
class Result:
    """A result is what a cleared auction means for one id, checked against its receipts."""

    outcome: Outcome | Summary
    """This is what both parties signed. It is a summary if the auction publishes totals."""
    you: BidderPart
    """This says whether the id was counted, and gives its channels, price and amount."""
    sent: Kind | None
    """This is the kind of the id's message that stands, or None if none is known."""
    proof: Proof | None = None
    """This proves that the summary holds `you`. A whole outcome needs no proof."""
    doubt: str | None = None
    """This says what could not be checked, as when a receipt or key is lost, or was overruled."""
    site: Location | None = None
    """This is the location of the bid that stands."""
    overruled: bool = False
    """This is true if another device's message took the place of a receipt from this one."""


class UnverifiedError(VerificationError):
    """Some ids failed the check. `lines` describes the faults, and `results` has the other ids."""

    def __init__(self, lines: list[str], results: list[Result]) -> None:
        super().__init__("\n".join(lines))
        self.lines, self.results = lines, results


class Audit:
    """An audit checks one signed outcome or summary against the messages of each id.

    `key` is the public key that asked for a summary's lines. Without it, no line is expected.
    `left_out` has the ids of which the auctioneer confirms that it counted nothing.
    """

    def __init__(
        self,
        outcome: Outcome | Summary,
        lines: Iterable[ProvenLine],
        pins: Pins,
        key: bytes | None = None,
        left_out: Collection[str] = (),
    ) -> None:
        self._outcome, self._pins, self._key = outcome, pins, key
        self._left_out = left_out
        self._lines = {line.you.id: line for line in lines}
        self._excluded = set[str | bytes](outcome.excluded)
        if isinstance(outcome, Outcome):
            self._what, self._parts = "outcome", parts_by_id(outcome)
            self._named = dict(outcome.counted or ())
            self._counted = set(self._named.values())
        else:
            self._what, self._parts = "summary", {b: n.you for b, n in self._lines.items()}
            self._named = {bidder: line.you.submission for bidder, line in self._lines.items()}
            self._counted = set(outcome.counted)

    def names(self, bidder: str) -> bool:
        return bidder in self._named

    def results(self, histories: Mapping[str, History], where: str) -> list[Result]:
        """Return each id's result, or raise an error that ends in `where`, naming the evidence."""
        results, faults = [], defaultdict(list)
        for bidder, history in histories.items():
            try:
                found = self._result(bidder, history)
                if found.sent and not found.doubt and all(sent.served for sent in history):
                    found = replace(found, doubt=_ONLY_SERVED)
                results.append(found)
            except VerificationError as fault:
                faults[str(fault)].append(bidder)
        if not faults:
            return results
        several = len(histories) > 1
        lines = [f"{some_of(ids, 50)}: {why}" if several else why for why, ids in faults.items()]
        raise UnverifiedError([*lines[:-1], f"{lines[-1]}. {where}"], results)

    def _result(self, bidder: str, everything: History) -> Result:
        outcome, history = self._outcome, everything.under(self._outcome.announcement)
        if not history and everything.receipted:
            raise VerificationError(
                f"this {self._what} is not of the auction {outcome.auction} "
                "that your receipts are for"
            )
        # Under a replaced key a receipt proves nothing, and is only the bidder's own note.
        last = history.receipted
        if last and not outcome.replaced and not last.is_receipted_by(self._pins):
            raise VerificationError("a kept receipt was changed, and proves nothing")

        counted = self._counted.intersection(sent.submission.digest() for sent in history)
        if named := self._named.get(bidder):
            if named not in self._counted:
                raise VerificationError("your line is of a submission that the summary leaves out")
            counted.add(named)
        # An active auction holds an id to one key, so no message under another can stand.
        held_to = last and last.submission.key
        possible = [s.submission for s in history.may_stand if held_to in (None, s.submission.key)]
        for sent in possible:
            if sent.kind == "withdraw" and not counted and last and sent != last.submission:
                return Result(outcome, BidderPart(bidder, False), sent.kind, doubt=_LATE_WITHDRAWAL)
            if sent.kind == "withdraw" and not counted and self._hides_a_later(sent, bool(last)):
                return self._accepted(bidder, None)
            if counted == (set() if sent.kind == "withdraw" else {sent.digest()}):
                found = self._accepted(bidder, sent)
                if history.overrules(sent):
                    doubt = f"{OVERRULED}. If you did not mean it to count, tell the operator"
                    return replace(found, doubt=doubt, overruled=True)
                unseen = self._what == "summary" and bidder not in self._left_out
                if sent.kind == "withdraw" and unseen:
                    return replace(found, doubt=_UNSEEN)
                return found
        if self._excluded.intersection([bidder, *(sent.digest() for sent in possible)]):
            raise VerificationError(
                "you were excluded: a party reports that your share did not open"
            )
        if not last and len(counted) <= 1:
            return self._accepted(bidder, None)

        if not counted:
            why = (
                f"leaves out your submission. Your receipt is evidence of a dropped bid: {_ANSWER}"
            )
        elif last and last.submission.kind == "withdraw":
            why = f"counts a submission although you withdrew. Your receipt is evidence: {_ANSWER}"
        else:
            why = (
                "counts a submission in your name that is not your latest one here. Unless you "
                f"bid from elsewhere too, your receipt is evidence of a dropped bid: {_ANSWER}"
            )
        raise VerificationError(f"the {self._what} {why.format(outcome.auction)}")

    def _hides_a_later(self, withdrawal: Submission, receipted: bool) -> bool:
        """Tell whether another key's bid may stand unseen, as a line goes only to its own key."""
        other_key = bool(self._key and not withdrawal.is_signed_by(self._key))
        return self._what == "summary" and (other_key or not receipted)

    def _accepted(self, bidder: str, sent: Submission | None) -> Result:
        you, line, doubt = self._parts.get(bidder), self._lines.get(bidder), None
        counted = bool(you or (sent and sent.kind != "withdraw"))
        if counted and not you and isinstance(self._outcome, Outcome):
            raise VerificationError("the outcome counts your submission under another id")
        if you and not sent:
            doubt = _NO_RECEIPT
        elif not you and self._key and isinstance(self._outcome, Summary):
            if sent and counted and sent.is_signed_by(self._key):
                raise VerificationError(
                    "the summary counts your submission, but your line is withheld; "
                    "ask again, and then ask the operator"
                )
            if counted:
                doubt = _OTHER_KEY
            elif not sent:
                doubt = _NO_LINE
        return Result(
            self._outcome,
            you or BidderPart(bidder, counted),
            sent.kind if sent else None,
            line.proof if line else None,
            doubt,
            sent.location if sent else None,
        )
