"""What stands for a key's ids: the message of each that would count if bidding closed now.

The auctioneer's word can add a message that the key itself signed, and never takes a kept one away.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from msgspec.structs import replace

from ppmcsa.client.bidder.audit import OVERRULED
from ppmcsa.client.bidder.receipts import NOUNS, History, Sent, by_id
from ppmcsa.errors import InputError
from ppmcsa.market.types import Location
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.standing import Report
from ppmcsa.protocol.submission import Kind, Submission


@dataclass(frozen=True)
class Position:
    """A position is what stands for one id in one auction."""

    id: str
    enrolled: bool
    """This is true if the auctioneer says, unsigned, that the id is enrolled with this key."""
    state: str
    """This is the auction's state, on the gateway's word. After the close, the result decides."""
    doubt: str | None
    sent: Kind | None = None
    """This is the kind of the last message that has a receipt."""
    sequence: int | None = None
    channels: int | None = None
    """This is how many channels an offer has. Those of a bid are secret."""
    site: Location | None = None
    kept: bool = False
    """This is true if this device sent that message, and false if it was only served."""


def _is_for(message: Submission, bidder: str, announcement: bytes) -> bool:
    try:
        message.check_form()
    except InputError:
        return False
    return (message.bidder, message.announcement) == (bidder, announcement)


def merged(
    kept: list[Sent], reports: Mapping[str, Report], under: Announcement, key: bytes, pins: Pins
) -> list[Sent]:
    """Return the kept messages and the reported ones that this key signed, by rising number."""
    found, digest = {sent.submission.digest(): sent for sent in kept}, under.digest()
    for report in reports.values():
        for message, receipt in (report.submission, report.receipt), (report.pending, None):
            if not message or not _is_for(message, report.id, digest):
                continue
            own = message.digest()
            known = found.get(own)
            if (known and known.receipt) or not message.is_signed_by(key):
                continue
            served = Sent(1, under.terms.auction, message, receipt, served=not known)
            if served.is_receipted_by(pins):
                found[own] = served
            elif not known:
                found[own] = replace(served, receipt=None)
    return sorted(found.values(), key=lambda sent: sent.submission.sequence)


def _doubt(history: History, report: Report | None) -> str | None:
    last, served = history.receipted, report and report.submission
    if unanswered := history.unanswered:
        return f"the {unanswered[-1].describe()}, has no receipt but may count; submit again"
    if served and (not last or served.sequence > last.submission.sequence):
        return f"the auctioneer reports a later {NOUNS[served.kind]} that this key did not sign"
    if report and last and served != last.submission:
        return "the auctioneer does not report this message, and your receipt is evidence of it"
    if last and history.overrules(last.submission):
        return f"{OVERRULED}. If you did not mean it to stand, submit again"
    return None


def positions(
    messages: list[Sent], reports: Mapping[str, Report], own_id: str, state: str
) -> list[Position]:
    """Return a position for each id that is enrolled or has sent anything, or else for `own_id`."""
    ids = sorted({*reports, *(sent.submission.bidder for sent in messages)} or {own_id})
    found = []
    for bidder, history in by_id(messages, ids).items():
        report, last = reports.get(bidder), history.receipted
        if history and not report and len(ids) > 1 and all(sent.is_refused for sent in history):
            continue  # An id that was only ever refused is probably mistyped.
        doubt = _doubt(history, report) if state == "open" else None
        position = Position(bidder, bool(report), state, doubt)
        if last:
            sent = last.submission
            facts = sent.kind, sent.sequence, sent.channels, sent.location, not last.served
            position = Position(bidder, bool(report), state, doubt, *facts)
        found.append(position)
    return found
