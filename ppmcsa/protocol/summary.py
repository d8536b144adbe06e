"""What `publish totals` makes public, and each bidder's private line with its proof.

The summary has totals and the root of a Merkle tree. Each leaf is a line: one bidder's own result,
which only that bidder can fetch.
"""

import hmac
from collections.abc import Iterable
from dataclasses import dataclass

import msgspec

from ppmcsa.choices import default
from ppmcsa.errors import VerificationError
from ppmcsa.market.fields import settle_defaults
from ppmcsa.market.lot import Lot
from ppmcsa.market.outcome import BidderPart, Outcome, Replaced, Signatures
from ppmcsa.market.types import MAX_ID_LENGTH, Parameters
from ppmcsa.protocol import merkle
from ppmcsa.protocol.signing import Bytes32, Bytes64, canonical_json, statement


class Line(BidderPart, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A line is one bidder's result. Its salt keeps a neighbour from guessing it from its hash."""

    submission: Bytes32
    salt: Bytes32

    def leaf(self) -> bytes:
        return statement("line", canonical_json(self))


class Proof(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    index: int
    path: tuple[Bytes32, ...]


class ProvenLine(msgspec.Struct, frozen=True):
    you: Line
    proof: Proof

    def padded(self, parameters: Parameters) -> bytes:
        """Return the JSON, padded to the longest possible line so that its size tells nothing."""
        ids = 1 + parameters.max_channels
        return msgspec.json.encode(self).ljust(1280 + ids * (4 * MAX_ID_LENGTH + 12))


class Claim(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A claim is a bidder's request for its line, signed with the key that it submitted with."""

    bidder: str
    signature: Bytes64

    @staticmethod
    def signed_bytes(announcement: bytes, bidder: str) -> bytes:
        return statement("line request", announcement, bidder)


class Summary(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """A summary is an auction's signed totals. It names no bidder, price or sum of money."""

    auction: str
    announcement: Bytes32
    parameters: Parameters
    channels_traded: int
    bidders: int
    winners: int
    counted: tuple[Bytes32, ...]
    """These are the digests of the counted submissions, sorted."""
    excluded: tuple[Bytes32, ...]
    """These are the digests of the submissions whose shares did not open."""
    root: Bytes32
    security: str = default("security")
    lot: Lot | None = None
    signatures: Signatures | None = None
    replaced: Replaced | None = None

    def __post_init__(self) -> None:
        settle_defaults(self)

    def signed_bytes(self) -> bytes:
        unsigned = msgspec.structs.replace(self, signatures=None, replaced=None)
        return statement("summary", canonical_json(unsigned))

    def check(self, proven: ProvenLine) -> None:
        line, proof = proven.you, proven.proof
        if not merkle.includes(self.root, self.bidders, line.leaf(), proof.index, proof.path):
            raise VerificationError("the bidder's line is not one that the signed summary holds")

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()


@dataclass(frozen=True, repr=False)
class Ledger:
    """A ledger is what the parties keep behind a summary: every line, and the tree over them."""

    summary: Summary
    lines: list[Line]
    levels: list[list[bytes]]

    @classmethod
    def of(cls, outcome: Outcome, excluded: Iterable[bytes], salt_key: bytes) -> "Ledger":
        ids = (bidder for bidder, _ in outcome.counted or ())
        salts = (hmac.digest(salt_key, statement("salt", bidder), "sha256") for bidder in ids)
        return cls.salted(outcome, excluded, salts)

    @classmethod
    def salted(
        cls, outcome: Outcome, excluded: Iterable[bytes], salts: Iterable[bytes]
    ) -> "Ledger":
        """Build the ledger from given salts, one for each entry of `outcome.counted`."""
        assert outcome.announcement and outcome.counted is not None
        winners = outcome.winners()
        lines = [
            Line(
                *msgspec.structs.astuple(winners.get(bidder) or BidderPart(bidder, True)),
                submission=submission,
                salt=salt,
            )
            for (bidder, submission), salt in zip(outcome.counted, salts, strict=True)
        ]
        lines.sort(key=lambda line: line.salt)  # In id order, a leaf's index would leak its rank.
        levels = merkle.levels([line.leaf() for line in lines])
        summary = Summary(
            auction=outcome.auction,
            announcement=outcome.announcement,
            parameters=outcome.parameters,
            channels_traded=outcome.channels_traded,
            bidders=len(lines),
            winners=len(winners),
            counted=tuple(sorted(line.submission for line in lines)),
            excluded=tuple(sorted(excluded)),
            root=levels[-1][0],
            security=outcome.security,
            lot=outcome.lot,
        )
        return cls(summary, lines, levels)
