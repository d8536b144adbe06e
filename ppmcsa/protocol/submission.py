"""What a bidder sends: shares, each sealed to one party, under one signature."""

import struct
from collections.abc import Iterable
from functools import cached_property
from typing import Annotated, Literal

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives import hpke
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from ppmcsa.errors import InputError, VerificationError
from ppmcsa.market.fields import written
from ppmcsa.market.types import Buyer, Location, Seller, check_id, check_location, check_offered
from ppmcsa.protocol import shares
from ppmcsa.protocol.announcement import Announcement, Terms
from ppmcsa.protocol.shares import PARTIES, SHARE, Binding, Party, Share
from ppmcsa.protocol.signing import Bytes32, Bytes64, Pins, digest, framed, is_signed, statement

Kind = Literal["sell", "buy", "withdraw"]
LAST_SEQUENCE = 2**53 - 1
SequenceNumber = Annotated[int, msgspec.Meta(ge=1, lt=LAST_SEQUENCE + 1)]

_SUITE = hpke.Suite(hpke.KEM.X25519, hpke.KDF.HKDF_SHA256, hpke.AEAD.AES_128_GCM)  # RFC 9180
_SEALING_BYTES = 32 + 16


def bundle_bytes(terms: Terms, kind: Kind) -> int:
    if kind == "withdraw":
        return 0
    if terms.active:
        return _SEALING_BYTES + Binding(b"", terms.parameters, kind == "buy").plaintext_bytes
    return _SEALING_BYTES + SHARE.size


class Entry(msgspec.Struct, frozen=True, array_like=True):
    """An entry is a submission's public values and bundles, as they go to the agent.

    A bundle is one party's shares, sealed so that only that party can read them.
    """

    kind: Kind
    bidder: str
    sequence: SequenceNumber
    channels: int | None = written(None)
    location: Location | None = written(None)
    auctioneer_share: bytes = written(b"")
    agent_share: bytes = written(b"")

    def check_form(self, geographic: bool = False) -> None:
        """Check all that can be checked without the auction's terms."""
        check_id(self.bidder)
        if (self.channels is None) == (self.kind == "sell"):
            raise InputError("channels belongs in every sell message and in no other")
        if (self.location is None) == (self.kind == "buy"):
            raise InputError("location belongs in every buy message and in no other")
        if self.channels is not None:
            check_offered(self.channels)
        if self.location is not None:
            check_location(self.location, geographic)

    def check(self, terms: Terms) -> None:
        self.check_form(terms.geographic)
        if self.channels is not None:
            terms.parameters.check_offered(self.channels)
        if terms.lot and self.channels is not None:
            terms.lot.check_offer(self.bidder, self.channels)
        if terms.lot and self.location is not None:
            terms.lot.check_site(self.location)
        length = bundle_bytes(terms, self.kind)
        if not len(self.auctioneer_share) == len(self.agent_share) == length:
            raise InputError(f"each sealed share of a {self.kind} message has {length} bytes")

    def _header(self, announcement: bytes) -> bytes:
        public = b""
        if self.channels is not None:
            public = self.channels.to_bytes(4)
        elif self.location is not None:
            public = struct.pack(">dd", *self.location)
        return framed(announcement, self.kind, self.bidder, self.sequence.to_bytes(8), public)

    def info(self, announcement: bytes, recipient: Party) -> bytes:
        """Return HPKE's `info`, which makes a bundle useless in any other submission."""
        return statement("share", recipient) + self._header(announcement)

    def signed_bytes(self, announcement: bytes) -> bytes:
        bundles = framed(self.auctioneer_share, self.agent_share)
        return statement("submission") + self._header(announcement) + bundles

    def _unseal(self, announcement: bytes, party: Party, key: X25519PrivateKey) -> bytes | None:
        bundle = self.agent_share if party == "agent" else self.auctioneer_share
        try:
            return _SUITE.decrypt(bundle, key, self.info(announcement, party))
        except (InvalidTag, ValueError):
            return None

    def open(
        self, terms: Terms, announcement: bytes, party: Party, key: X25519PrivateKey
    ) -> Share | None:
        """Return a party's share, or None unless it was sealed to this key for this very entry."""
        plaintext = self._unseal(announcement, party, key)
        return Share(*SHARE.unpack(plaintext)) if plaintext else None


class Submission(
    Entry,
    frozen=True,
    kw_only=True,
    array_like=False,
    forbid_unknown_fields=True,
    omit_defaults=True,
    dict=True,
):
    announcement: Bytes32
    signature: Bytes64
    key: Bytes32 | None = None
    """This is the bidder's public key. Only a message of an active auction has it."""
    commitments: Bytes32 | None = None
    """This digests the commitments to the shares' keys. Only an active offer or bid has it."""

    def entry(self) -> Entry:
        return Entry(*msgspec.structs.astuple(self)[: len(Entry.__struct_fields__)])

    def check(self, terms: Terms) -> None:
        if (self.key is None) == terms.active:
            raise InputError("key belongs in every message of an active auction and in no other")
        if (self.commitments is None) == (terms.active and self.kind != "withdraw"):
            raise InputError("commitments belongs with the shares of an active auction only")
        super().check(terms)

    def _header(self, announcement: bytes) -> bytes:
        return super()._header(announcement) + (framed(self.key) if self.key else b"")

    def signed_bytes(self, announcement: bytes) -> bytes:
        bound = framed(self.commitments or b"") if self.key else b""
        return super().signed_bytes(announcement) + bound

    @cached_property
    def _digest(self) -> bytes:
        return digest(self.signed_bytes(self.announcement))

    def digest(self) -> bytes:
        return self._digest

    def is_signed_by(self, key: bytes) -> bool:
        signed = self.signed_bytes(self.announcement)
        return self.key in (None, key) and is_signed(key, self.signature, signed)

    def _binding(self, terms: Terms) -> Binding:
        return Binding(self._header(self.announcement), terms.parameters, self.kind == "buy")

    def open(
        self, terms: Terms, announcement: bytes, party: Party, key: X25519PrivateKey
    ) -> Share | None:
        if not self.commitments:
            return super().open(terms, announcement, party, key)
        plaintext = self._unseal(announcement, party, key)
        return self._binding(terms).read(plaintext, party, self.commitments) if plaintext else None


def digest_of(digests: Iterable[bytes]) -> bytes:
    """Hash a book, which is each id's latest message, given their digests in the ids' order."""
    return digest(b"".join(digests))


def sign(unsigned: Submission, key: Ed25519PrivateKey) -> Submission:
    signature = key.sign(unsigned.signed_bytes(unsigned.announcement))
    return msgspec.structs.replace(unsigned, signature=signature)


def seal(draft: Submission, announcement: Announcement, plaintexts: list[bytes]) -> Submission:
    """Return the draft with each party's plaintext sealed to that party's key."""
    keys = announcement.auctioneer_key, announcement.agent_key
    try:
        first, second = (
            _SUITE.encrypt(
                plaintext,
                X25519PublicKey.from_public_bytes(key),
                draft.info(draft.announcement, party),
            )
            for plaintext, key, party in zip(plaintexts, keys, PARTIES, strict=True)
        )
    except ValueError:
        raise VerificationError("the announcement holds a sealing key that is no key") from None
    return msgspec.structs.replace(draft, auctioneer_share=first, agent_share=second)


def _draft(entry: Entry, announcement: Announcement, key: Ed25519PrivateKey) -> Submission:
    return Submission(
        *msgspec.structs.astuple(entry),
        announcement=announcement.digest(),
        signature=b"",
        key=key.public_key().public_bytes_raw() if announcement.terms.active else None,
    )


def offer(
    bidder: Seller | Buyer, announcement: Announcement, sequence: int, key: Ed25519PrivateKey
) -> Submission:
    """Make a signed offer or bid. Either party's sealed shares alone are uniformly random."""
    terms = announcement.terms
    if isinstance(bidder, Seller):
        bidder.check(terms.parameters)
        entry = Entry("sell", bidder.id, sequence, channels=bidder.channels)
        values = bidder.ask, 0
    else:
        bidder.check(terms.parameters, terms.geographic)
        x, y = (coordinate + 0.0 for coordinate in map(float, bidder.location))  # −0 becomes 0.
        entry = Entry("buy", bidder.id, sequence, location=(x, y))
        values = bidder.bid, bidder.channels
    if terms.lot:
        terms.lot.check(bidder)
    draft = _draft(entry, announcement, key)
    if terms.active:
        plaintexts, commitments = draft._binding(terms).split(values)
        draft = msgspec.structs.replace(draft, commitments=commitments)
    else:
        plaintexts = shares.split(values, terms.parameters)
    return sign(seal(draft, announcement, plaintexts), key)


def withdrawal(
    bidder: str, announcement: Announcement, sequence: int, key: Ed25519PrivateKey
) -> Submission:
    return sign(_draft(Entry("withdraw", bidder, sequence), announcement, key), key)


class Receipt(msgspec.Struct, frozen=True, omit_defaults=True):
    """Each signer says here that it stored a submission. No time is in it, so a repeat is equal."""

    announcement: Bytes32
    bidder: str
    sequence: SequenceNumber
    submission: Bytes32
    signature: bytes = written(b"")
    """This is the auctioneer's signature."""
    agent_signature: bytes | None = None
    """The agent signs a receipt only in an active auction."""

    @classmethod
    def unsigned(cls, sent: Submission) -> "Receipt":
        return cls(sent.announcement, sent.bidder, sent.sequence, sent.digest())

    def signed_bytes(self) -> bytes:
        fields = self.announcement, self.bidder, self.sequence.to_bytes(8), self.submission
        return statement("receipt", *fields)

    @classmethod
    def issue(
        cls, sent: Submission, key: Ed25519PrivateKey, agent_signature: bytes | None = None
    ) -> "Receipt":
        receipt = cls.unsigned(sent)
        signature = key.sign(receipt.signed_bytes())
        return msgspec.structs.replace(
            receipt, signature=signature, agent_signature=agent_signature
        )

    def check(self, sent: Submission, pins: Pins) -> None:
        """Check the signatures. The agent must sign if the message is active, so has a `key`."""
        expected = self.unsigned(sent).signed_bytes()
        needed = [("auctioneer", pins.auctioneer, self.signature)]
        if sent.key:
            needed.append(("agent", pins.agent, self.agent_signature or b""))
        for party, key, signature in needed:
            if self.signed_bytes() != expected or not is_signed(key, signature, expected):
                raise VerificationError(
                    f"the receipt is not the pinned {party}'s for this submission; submit again"
                )
