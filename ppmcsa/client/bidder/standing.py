"""What stands for a key's ids: its kept messages, and those served that it signed itself.

The auctioneer's word can add a message of the key's own, and never takes a kept one away.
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
    id: str
    enrolled: bool
    """On the auctioneer's word."""
    state: str
    """The auction's, on the gateway's word. After the close, its result tells what counted."""
    doubt: str | None
    sent: Kind | None = None
    """The kind of the last message that has a receipt."""
    sequence: int | None = None
    channels: int | None = None
    """An offer's. Those of a bid are secret."""
    site: Location | None = None
    kept: bool = False
    """Whether that receipt is beside the key file, or was only served."""


def _is_for(message: Submission, bidder: str, announcement: bytes) -> bool:
    try:
        message.check_form()
    except InputError:
        return False
    return (message.bidder, message.announcement) == (bidder, announcement)


def merged(
    kept: list[Sent], reports: Mapping[str, Report], under: Announcement, key: bytes, pins: Pins
) -> list[Sent]:
    """Oldest first."""
    found, digest = {sent.submission.digest(): sent for sent in kept}, under.digest()
    for report in reports.values():
        for message, receipt in (report.submission, report.receipt), (report.pending, None):
            if not message or not _is_for(message, report.id, digest):
                continue
            known = found.get(own := message.digest())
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
    """Of every id that is enrolled or has sent anything; or else of the key file's own."""
    ids = sorted({*reports, *(sent.submission.bidder for sent in messages)} or {own_id})
    found = []
    for bidder, history in by_id(messages, ids).items():
        report, last = reports.get(bidder), history.receipted
        if history and not report and ids[1:] and all(sent.is_refused for sent in history):
            continue  # Such as a mistyped id.
        doubt = _doubt(history, report) if state == "open" else None
        position = Position(bidder, bool(report), state, doubt)
        if last:
            sent = last.submission
            facts = sent.kind, sent.sequence, sent.channels, sent.location, not last.served
            position = Position(bidder, bool(report), state, doubt, *facts)
        found.append(position)
    return found
