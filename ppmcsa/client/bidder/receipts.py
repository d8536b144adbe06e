"""What a bidder has sent, with the receipts. No file holds a secret.

A message sent alone has a JSON file. Those sent together, as a wave, share one file of JSON lines,
and so share its syncs to disk.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec

from ppmcsa.client.http.parallel import Answers, Wave
from ppmcsa.errors import InputError, RefusedError, StorageError, VerificationError
from ppmcsa.files import read_text, write_durably
from ppmcsa.market.types import Location
from ppmcsa.protocol.announcement import YEAR_9999
from ppmcsa.protocol.problems import PROBLEMS
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.submission import Kind, Receipt, Submission
from ppmcsa.text import place, plural, some_of, utc

RESULT_FILE = re.compile(r".*-result( ?\([0-9]+\))?\.json")
"""This matches the name under which the page saves a result, and a browser a second copy."""
_MAX_LINES_BYTES = 500_000_000
"""One file can hold the receipts of all a key's ids."""
NOUNS = {"sell": "offer", "buy": "bid", "withdraw": "withdrawal"}


def _sent_at(sequence: int) -> str:
    """Give a message's number as a time, unless no clock could have shown it."""
    seconds = sequence // 1000
    return f"sent {utc(seconds)}" if seconds < YEAR_9999 else f"numbered {sequence}"


def describe(kind: Kind, sequence: int, channels: int | None, site: Location | None) -> str:
    """Describe a message by its public values. Its number is the sender's clock in milliseconds."""
    what = NOUNS[kind] + (f" of {plural(channels, 'channel')}" if channels else "")
    return f"{what}{f' at {place(site)}' if site else ''}, {_sent_at(sequence)}"


class Sent(msgspec.Struct, frozen=True, omit_defaults=True):
    """This is a message with its answer. Without a receipt, it may or may not have arrived."""

    format: int
    auction: str
    submission: Submission
    receipt: Receipt | None
    refused: str | None = None
    """This is the code of a refusal. Nobody signs a refusal, so it proves nothing."""
    served: bool = False
    """This is true if the message is known only from the auctioneer, and was not sent here."""

    @property
    def is_refused(self) -> bool:
        """This is true for a daemon's refusal. Earlier releases also noted a proxy's problems."""
        return self.refused in PROBLEMS and self.refused != "internal"

    def is_receipted_by(self, pins: Pins) -> bool:
        with suppress(VerificationError):
            if self.receipt:
                self.receipt.check(self.submission, pins)
                return True
        return False

    def describe(self) -> str:
        sent = self.submission
        return describe(sent.kind, sent.sequence, sent.channels, sent.location)


class History(list[Sent]):
    """A history is one id's messages by rising number, which is what "later" means here."""

    def under(self, announcement: bytes | None) -> "History":
        """Select one announcement's messages, as another market or a restore may reuse a name."""
        return History(sent for sent in self if sent.submission.announcement == announcement)

    @property
    def receipted(self) -> Sent | None:
        """This is the last message that has a receipt, if any has."""
        return next((sent for sent in reversed(self) if sent.receipt), None)

    @property
    def may_stand(self) -> list[Sent]:
        """List the last receipted message and all later ones, whose receipts may have been lost."""
        last = self.receipted
        return self[self.index(last) :] if last else list(self)

    @property
    def unanswered(self) -> list[Sent]:
        return [sent for sent in self.may_stand if not sent.receipt and not sent.is_refused]

    @property
    def is_of_unknown_id(self) -> bool:
        """This is true if the id has sent something, and was refused as not enrolled each time."""
        return {sent.refused for sent in self} == {"unknown-bidder"}

    def overrules(self, message: Submission) -> bool:
        """Tell whether a message came from another device, and outranks a receipt of this one."""
        own = [sent for sent in self if not sent.served]
        if any(sent.submission == message for sent in own):
            return False
        return any(sent.receipt and sent.submission.sequence < message.sequence for sent in own)


def what_stands(histories: Mapping[str, History]) -> str:
    """Say in sentences which message stands, for one id or for several."""
    if len(histories) == 1:
        ((bidder, history),) = histories.items()
        if last := history.receipted:
            said = f"What stands for {bidder} is the {last.describe()}."
        else:
            said = f"No submission of {bidder} has a receipt here."
        if lost := history.unanswered:
            said += f" The {lost[-1].describe()}, got no receipt but may count; submit again."
        return said
    ids = defaultdict(list)
    for bidder, history in histories.items():
        if history.unanswered:
            ids["The last message got no receipt but may count, so submit again,"].append(bidder)
        elif last := history.receipted:
            when = _sent_at(last.submission.sequence)
            ids[f"The {NOUNS[last.submission.kind]} {when} stands"].append(bidder)
        else:
            ids["No submission has a receipt"].append(bidder)
    return " ".join(f"{k} for {plural(len(v), 'id')}: {some_of(v)}." for k, v in ids.items())


def _sent(auction: str, submission: Submission, answer: Receipt | RefusedError | None) -> Sent:
    if isinstance(answer, RefusedError):
        return Sent(1, auction, submission, None, answer.code)
    return Sent(1, auction, submission, answer)


class Receipts:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def keep(self, auction: str, wave: Wave, answers: Answers | None = None) -> None:
        """Write a wave to disk. This is called before it is sent, and again with its answers."""
        records = [_sent(auction, each, (answers or {}).get(each.bidder)) for each in wave]
        sequence, digest = wave[0].sequence, wave[0].digest()
        if len(records) == 1:
            name = f"{sequence}-{digest[:4].hex()}.json"
            document = msgspec.json.format(msgspec.json.encode(records[0])) + b"\n"
        else:
            name = f"{sequence}-{digest[:16].hex()}.jsonl"  # A table's waves share one number.
            document = msgspec.json.Encoder().encode_lines(records)
        write_durably(self.folder / auction / name, document)

    def add(self, served: list[Sent]) -> None:
        """Keep one auction's served receipts. A full disk is ignored, or it would hide them."""
        if served:
            name = f"served-{served[-1].submission.digest()[:16].hex()}.jsonl"
            with suppress(StorageError):
                lines = msgspec.json.Encoder().encode_lines(served)
                write_durably(self.folder / served[0].auction / name, lines)

    @contextmanager
    def recalling(self, auction: str) -> Iterator[None]:
        """Report an unknown auction as lost, and not as mistyped, if it once gave a receipt."""
        try:
            yield
        except RefusedError as refusal:
            if refusal.code != "unknown-auction" or not History(self.of(auction)).receipted:
                raise
            raise RefusedError(
                "no-outcome",
                f"the gateway knows no auction {auction}, but you hold a receipt for it; a restore "
                "may have lost it, so keep your receipts and ask the operator",
            ) from None

    def of(self, auction: str) -> list[Sent]:
        """Read the messages that are kept for an auction, by rising number."""
        return read_receipts(self.folder / auction)


def read_receipts(folder: Path) -> list[Sent]:
    """Read the messages in one auction's folder, by rising number."""
    decoder = msgspec.json.Decoder(Sent)
    found: list[Sent] = []
    for path in folder.glob("[!.]*.json*"):
        if RESULT_FILE.fullmatch(path.name):
            continue
        try:
            if path.suffix == ".json":
                found.append(decoder.decode(read_text(path)))
            elif path.suffix == ".jsonl":
                found += decoder.decode_lines(read_text(path, _MAX_LINES_BYTES))
        except (msgspec.DecodeError, RecursionError) as fault:
            raise InputError(
                f"{path} is damaged or is no receipt ({fault}); restore it, or move it away"
            ) from None
    # A message that got no receipt when it was sent may have been served with one later.
    receipted = {sent.submission for sent in found if sent.receipt}
    found = [sent for sent in found if sent.receipt or sent.submission not in receipted]
    return sorted(found, key=lambda sent: sent.submission.sequence)


def by_id(messages: Iterable[Sent], ids: Sequence[str] | None = None) -> dict[str, History]:
    """Group messages by id: for these ids in their order, or else for all senders, sorted."""
    found: dict[str, History] = defaultdict(History)
    for sent in messages:
        found[sent.submission.bidder].append(sent)
    return {bidder: found[bidder] for bidder in (sorted(found) if ids is None else ids)}
