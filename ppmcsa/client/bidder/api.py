"""A seller or buyer in a standing market: it submits, leaves, and later checks the outcome."""

import time
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.client.bidder.audit import Result
from ppmcsa.client.bidder.fetching import Inquirer
from ppmcsa.client.bidder.keyfile import KeyFile, PathLike, load_market, receipts_of
from ppmcsa.client.bidder.receipts import History, Receipts, Sent, by_id
from ppmcsa.client.bidder.sending import PartlyRefusedError, send
from ppmcsa.client.bidder.standing import Position, merged, positions
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.errors import Error, InputError, RefusedError, VerificationError
from ppmcsa.market.outcome import Outcome
from ppmcsa.market.types import Buyer, Location, Market, Seller, check_id, check_name
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import Announcement, Notice, Terms
from ppmcsa.protocol.standing import Report
from ppmcsa.protocol.submission import Receipt, offer, withdrawal
from ppmcsa.protocol.summary import Summary

Progress = Callable[[int], None]
"""Told how many ids are done."""
_OF_THE_ID = ("unknown-bidder", "revoked-bidder")
"""Not `bad-signature`: the id may be held to a lost key, whose bid stands."""


def _quietly(done: int) -> None:
    pass


def _was_out(history: History, code: str) -> bool:
    """Whether an id whose withdrawal was refused had no bid in, as a table's bad row has none."""
    live = [s for s in history.may_stand if s.submission.kind != "withdraw" and not s.is_refused]
    if code == "nothing-to-withdraw":
        return bool(history) and not any(sent.receipt for sent in live)
    offered = any(sent.submission.kind != "withdraw" for sent in history)
    return code in _OF_THE_ID and offered and not live


def verify_outcome(document: str | bytes, market: PathLike) -> Outcome | Summary:
    """Check the JSON of an outcome or a summary against the keys in a market.toml, offline.

    Raises `VerificationError` if any field but `stats` is not as both parties signed it.
    """
    return published.verify_either(document, load_market(market).pins)


class Bidder:
    """Opens a key file made by `Bidder.create` or `ppmcsa keygen`. Prices are in 10^-decimals.

    With `require_active`, here or in the file, it sends nothing to a semi-honest auction; with
    `require_vetted`, nothing to one that is not vetted.
    """

    def __init__(
        self, path: PathLike, *, require_active: bool = False, require_vetted: bool = False
    ) -> None:
        file = KeyFile.read(path)
        self.id, self.require_active = file.id, require_active or file.require_active
        self.require_vetted = require_vetted or file.require_vetted
        self._market = file.market
        self._key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(file.private_key))
        self._receipts = Receipts(receipts_of(path))

    @classmethod
    def create(
        cls,
        id: str,
        market: PathLike,
        path: PathLike,
        *,
        require_active: bool = False,
        require_vetted: bool = False,
    ) -> Self:
        """Make a key, and pin the market's keys beside it. Never overwrites a file."""
        if Path(path).exists():
            raise InputError(f"{path} exists and may hold a key; choose another file")
        key = Ed25519PrivateKey.generate().private_bytes_raw().hex()
        KeyFile(id, key, load_market(market), bool(require_active), bool(require_vetted)).write(
            path
        )
        return cls(path)

    def check_requirements(self, terms: Terms) -> None:
        """Raises `VerificationError` if this bidder would send nothing under these terms."""
        for unmet, found, wanted, remedy in (
            (self.require_active and not terms.active, terms.security, "active", "security active"),
            (self.require_vetted and not terms.vetted, "not vetted", "vetted", "vetted"),
        ):
            if unmet:
                article = "an" if wanted == "active" else "a"
                raise VerificationError(
                    f"auction {terms.auction} is {found} and you require {article} {wanted} one, "
                    f"so nothing was sent; ask the operator for --{remedy}, or go without "
                    f"--require-{wanted} and the key file's `require_{wanted}`"
                )

    @property
    def public_key(self) -> str:
        """What the operator enrols."""
        return self._key.public_key().public_bytes_raw().hex()

    @property
    def receipts_folder(self) -> Path:
        return self._receipts.folder

    def open_auctions(self) -> list[str]:
        """Their names, on the gateway's word alone."""
        with GatewayClient(self._market) as gateway:
            return gateway.open_auctions()

    def terms(self, auction: str) -> Terms:
        """The auction's terms, as both pinned parties signed them."""
        return self._announcement(auction).terms

    def sell(self, auction: str, *, ask: int, channels: int) -> Receipt:
        """Offer channels, in place of anything sent to this auction before."""
        return self._send(*self._begin(auction, [self.id]), [Seller(self.id, ask, channels)])[0]

    def buy(self, auction: str, *, bid: int, channels: int, at: Location) -> Receipt:
        """Bid for channels, in place of anything sent to this auction before."""
        return self._send(*self._begin(auction, [self.id]), [Buyer(self.id, at, bid, channels)])[0]

    def withdraw(self, auction: str) -> Receipt:
        """For the key file's own id."""
        return self._send(*self._begin(auction, [self.id]), [self.id])[0]

    def buy_all(
        self, auction: str, buyers: Sequence[Buyer], *, progress: Progress = _quietly
    ) -> list[Receipt]:
        """Bid for each buyer under its own id, with this key. All are checked before any is sent.

        If some are refused, the rest still go in, and then a `RefusedError` names those.
        """
        announcement, earlier = self._begin(auction, [buyer.id for buyer in buyers])
        terms = announcement.terms
        Market([], buyers, terms.geographic).check(terms.parameters)
        if terms.lot:
            terms.lot.check_all(list(buyers))
        return self._send(announcement, earlier, buyers, progress)

    def withdraw_all(
        self, auction: str, ids: Iterable[str] | None = None, *, progress: Progress = _quietly
    ) -> list[Receipt]:
        """For these ids, or for all that this key sent anything for, from here or elsewhere."""
        announcement, earlier = self._begin(auction)
        histories = self._histories(earlier, ids)
        # With no receipts the file's own id withdraws, whatever the auctioneer tells of others.
        implied = ids is None and self.id not in histories and all(s.served for s in earlier)
        try:
            return self._send(announcement, earlier, [*histories, *[self.id] * implied], progress)
        except PartlyRefusedError as fault:
            never_in = *_OF_THE_ID, "nothing-to-withdraw"
            if fault.receipts and all(
                _was_out(histories[b], r.code) if b in histories else r.code in never_in
                for b, r in fault.refusals.items()
            ):
                return fault.receipts
            raise

    def standing(self, auction: str) -> list[Position]:
        """What stands for each of this key's ids, by the kept receipts and the served ones."""
        with self._receipts.recalling(auction), GatewayClient(self._market) as gateway:
            under, reports = (notice := gateway.notice(auction)).announcement, {}
            try:
                reports = gateway.reports(under, self._key)
            except RefusedError as refusal:
                if refusal.code == "no-route":
                    detail = (
                        "the gateway's release cannot say what stands; its operator must upgrade it"
                    )
                    raise RefusedError("outdated", detail) from None
                if refusal.code != "unknown-bidder":
                    raise
        messages = self._merged(self._receipts.of(auction), reports, under)
        return positions(History(messages).under(under.digest()), reports, self.id, notice.state)

    def result(self, auction: str) -> Result:
        """The verified outcome. Raises `VerificationError` if it ignores the latest receipt."""
        (found,) = self.results(auction, [self.id])
        if found.doubt and found.you.counted:
            raise VerificationError(f"{found.doubt}. `results` gives what is known")
        return found

    def results(self, auction: str, ids: Iterable[str] | None = None) -> list[Result]:
        """One for each of these ids, or of all that this key sent anything for.

        Where receipts or the key that submitted are lost, the result has a `doubt`. The signed
        document is kept, and a gateway that later says otherwise raises `VerificationError`.
        While the gateway cannot be reached, the kept document serves.
        """
        check_name(auction)
        inquirer = Inquirer(self.id, self._key, self._market.pins, self._receipts.folder)
        messages = self._receipts.of(auction)
        notice: Notice | Error
        with self._receipts.recalling(auction), GatewayClient(self._market) as gateway:
            try:
                notice = gateway.notice(auction, for_result=True)
                if notice.is_by(self._market.pins):
                    messages = self._with_served(gateway, notice.announcement, messages)
            except Error as fault:
                notice = fault
            histories = self._histories(messages, ids)
            return inquirer.results(auction, histories, ids is None, gateway, notice)

    def _histories(self, sent: list[Sent], ids: Iterable[str] | None) -> dict[str, History]:
        if ids is None:
            return by_id(sent) or {self.id: History()}
        if isinstance(ids, str):
            raise InputError("give the ids as a list")
        for bidder in (chosen := list(ids)):
            check_id(bidder)
        return by_id(sent, chosen)

    def _announcement(self, auction: str) -> Announcement:
        with GatewayClient(self._market) as gateway:
            return gateway.notice(auction).announcement

    def _merged(
        self, kept: list[Sent], reports: dict[str, Report], under: Announcement
    ) -> list[Sent]:
        """A served receipt is kept, so that a later check knows all that this one did."""
        found = merged(kept, reports, under, bytes.fromhex(self.public_key), self._market.pins)
        known = {sent.submission.digest() for sent in kept if sent.receipt}
        self._receipts.add([s for s in found if s.receipt and s.submission.digest() not in known])
        return found

    def _with_served(
        self,
        gateway: GatewayClient,
        under: Announcement,
        kept: list[Sent],
        ids: Collection[str] = (),
    ) -> list[Sent]:
        """No answer, or lack of one, holds anything back."""
        with suppress(Error):
            return self._merged(kept, gateway.reports(under, self._key, ids), under)
        return kept

    def _begin(self, auction: str, ids: Collection[str] = ()) -> tuple[Announcement, list[Sent]]:
        with GatewayClient(self._market) as gateway:
            under = gateway.notice(auction).announcement
            self.check_requirements(under.terms)
            return under, self._with_served(gateway, under, self._receipts.of(auction), ids)

    def _send(
        self,
        announcement: Announcement,
        earlier: list[Sent],
        bidders: Sequence[Seller | Buyer | str],
        progress: Progress = _quietly,
    ) -> list[Receipt]:
        """A bare id withdraws."""
        # The clock keeps the numbers rising even if the receipts are lost.
        used = max((sent.submission.sequence for sent in earlier), default=0)
        under = announcement, max(time.time_ns() // 1_000_000, used + 1), self._key
        sealed = (
            withdrawal(b, *under) if isinstance(b, str) else offer(b, *under) for b in bidders
        )
        auction = announcement.terms.auction
        return send(self._market, self._receipts, auction, sealed, len(bidders), progress)
