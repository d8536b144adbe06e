"""The signed request by which a bidder asks for each of its ids' latest message, and the answer."""

import time
from typing import Annotated

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.protocol.signing import Bytes32, Bytes64, is_signed, statement
from ppmcsa.protocol.submission import Receipt, Submission

PAGE_IDS = 100
LIFE_SECONDS = 600
"""An inquiry may expire at most this far ahead. Clients ask for half, to allow for clocks."""
FRESH_SECONDS = 60
"""An older answer may be a replay, unless it is final."""


class Inquiry(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    key: Bytes32
    expires: Annotated[int, msgspec.Meta(ge=0, lt=2**53)]
    start: Annotated[str, msgspec.Meta(max_length=128)]
    """The page begins at the first id that is not below this one."""
    signature: Bytes64

    def signed_bytes(self, announcement: bytes) -> bytes:
        fields = announcement, self.key, self.expires.to_bytes(8), self.start
        return statement("standing request", *fields)

    @classmethod
    def of(cls, key: Ed25519PrivateKey, announcement: bytes, now: float, start: str) -> "Inquiry":
        public, expires = key.public_key().public_bytes_raw(), int(now) + LIFE_SECONDS // 2
        signed = cls(public, expires, start, b"").signed_bytes(announcement)
        return cls(public, expires, start, key.sign(signed))


class Report(msgspec.Struct, frozen=True):
    """A report gives an enrolled id's latest message, on the auctioneer's word alone."""

    id: str
    submission: Submission | None
    receipt: Receipt | None
    pending: Submission | None
    """This is a later message, which the agent has still to admit."""


class Reports(msgspec.Struct, frozen=True):
    """One page of the answer. From release 0.4 the auctioneer signs it, against the gateway."""

    ids: Annotated[list[Report], msgspec.Meta(max_length=PAGE_IDS)]
    next: str | None
    """This is the `start` of the next page, or None on the last one."""
    at: Annotated[int, msgspec.Meta(ge=0, lt=2**53)] = 0
    """This is the auctioneer's time, in seconds since 1970."""
    final: bool = False
    """This says that the auction has ended, so that no message can change any more."""
    signature: Bytes64 | None = None

    def signed_bytes(self, announcement: bytes, asked: Inquiry) -> bytes:
        """Cover the ids and their messages' kinds. Each message has its bidder's own signature."""
        head = announcement, asked.key, asked.start, self.at.to_bytes(8), bytes([self.final])
        rows: list[str] = []
        for report in self.ids:
            messages = report.submission, report.pending
            rows += report.id, *(message.kind if message else "" for message in messages)
        return statement("standing answer", *head, self.next or "", *rows)

    def is_confirmed(self, announcement: bytes, asked: Inquiry, auctioneer: bytes) -> bool:
        """Tell whether the auctioneer signed this page, and it is final or fresh."""
        current = self.final or abs(time.time() - self.at) <= FRESH_SECONDS
        signed = self.signed_bytes(announcement, asked)
        return current and is_signed(auctioneer, self.signature or b"", signed)
