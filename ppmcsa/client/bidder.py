"""A seller or buyer in a standing market: it submits, leaves, and later checks the outcome."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.client.gateway import GatewayClient
from ppmcsa.client.receipts import Receipts
from ppmcsa.deployment.config import HexKey, MarketFile, Settings, load, to_toml
from ppmcsa.errors import InputError, LinkError, VerificationError
from ppmcsa.files import write_durably
from ppmcsa.market.outcome import Outcome, Standing
from ppmcsa.market.types import Buyer, Location, Seller, check_id
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.submission import Kind, Receipt, offer, withdrawal

PathLike = str | os.PathLike[str]


class _KeyFile(Settings, frozen=True):
    id: str
    private_key: HexKey
    market: MarketFile

    def __post_init__(self) -> None:
        check_id(self.id)

    def __repr__(self) -> str:
        return "_KeyFile(hidden)"


def _load_market(path: PathLike) -> MarketFile:
    return load(Path(path), MarketFile, "a market.toml")


def verify_outcome(document: str | bytes, market: PathLike) -> Outcome:
    """Check an outcome's JSON against the keys in a market.toml, offline.

    Raises `VerificationError` if any field but `stats` is not as both parties signed it.
    """
    return published.verify(document, _load_market(market).pins)


@dataclass(frozen=True)
class Result:
    outcome: Outcome
    you: Standing
    sent: Kind | None
    """The kind of the bidder's message that stands, or None if it sent none."""


class Bidder:
    """Opens a key file made by `Bidder.create` or `ppmcsa keygen`. Prices are in 10^-decimals."""

    def __init__(self, path: PathLike) -> None:
        file = load(Path(path), _KeyFile, "a bidder's file from `ppmcsa keygen`")
        self.id = file.id
        self._market = file.market
        self._key = Ed25519PrivateKey.from_private_bytes(bytes.fromhex(file.private_key))
        self._receipts = Receipts(Path(f"{os.fspath(path)}.receipts"))

    @classmethod
    def create(cls, id: str, market: PathLike, path: PathLike) -> Self:
        """Make a key, and pin the market's keys beside it. Never overwrites a file."""
        if Path(path).exists():
            raise InputError(f"{path} exists and may hold a key; choose another file")
        key = Ed25519PrivateKey.generate().private_bytes_raw().hex()
        file = _KeyFile(id=id, private_key=key, market=_load_market(market))
        write_durably(Path(path), to_toml(file, "Private: whoever has this file can bid as you."))
        return cls(path)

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
        with GatewayClient(self._market) as gateway:
            return gateway.notice(auction).announcement.terms

    def sell(self, auction: str, *, ask: int, channels: int) -> Receipt:
        """Offer channels, in place of anything sent to this auction before."""
        return self._send(auction, Seller(self.id, ask, channels))

    def buy(self, auction: str, *, bid: int, channels: int, at: Location) -> Receipt:
        """Bid for channels, in place of anything sent to this auction before."""
        return self._send(auction, Buyer(self.id, at, bid, channels))

    def withdraw(self, auction: str) -> Receipt:
        return self._send(auction, None)

    def _send(self, auction: str, bidder: Seller | Buyer | None) -> Receipt:
        with GatewayClient(self._market) as gateway:
            announcement = gateway.notice(auction).announcement
            # The clock keeps the numbers rising even if the receipts are lost.
            used = [sent.submission.sequence for sent in self._receipts.of(auction)]
            sequence = max(time.time_ns() // 1_000_000, max(used, default=0) + 1)
            submission = (
                offer(bidder, announcement, sequence, self._key)
                if bidder
                else withdrawal(self.id, announcement, sequence, self._key)
            )
            self._receipts.keep(auction, submission, None)
            try:
                receipt = gateway.submit(auction, submission)
            except LinkError as fault:
                raise LinkError(f"no receipt came, so submit again: {fault}") from None
        self._receipts.keep(auction, submission, receipt)
        return receipt

    def result(self, auction: str) -> Result:
        """The verified outcome. Raises `VerificationError` if it ignores the latest receipt."""
        with GatewayClient(self._market) as gateway:
            outcome = gateway.outcome(auction)
        mine = [sent for sent in self._receipts.of(auction) if sent.submission.bidder == self.id]
        history = [sent for sent in mine if sent.submission.announcement == outcome.announcement]
        if not history and any(sent.receipt for sent in mine):
            raise VerificationError(
                f"this outcome is not of the auction {auction} that your receipts are for"
            )
        # The last receipted message must stand, unless a later one arrived and its receipt did not.
        last = max((at for at, sent in enumerate(history) if sent.receipt), default=None)
        counted = dict(outcome.counted or ()).get(self.id)
        you = Standing.of(outcome, self.id)
        for sent in history[last:]:
            submission = sent.submission
            if counted == (None if submission.kind == "withdraw" else submission.digest()):
                return Result(outcome, you, submission.kind)
        if last is None and counted is None:
            return Result(outcome, you, None)

        if self.id in outcome.excluded:
            why = "you were excluded: a party reports that your share did not open"
        elif counted:
            why = "the outcome counts a submission in your name that is not your latest one here"
        else:
            why = "the outcome leaves out your submission"
        raise VerificationError(f"{why}. Your receipts are in {self._receipts.folder / auction}")
