"""A second client, written from docs/protocol.md and RFC 9180 alone, makes the published vector."""

import hashlib
import hmac
import json
import struct
from base64 import b64encode

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ppmcsa import Buyer
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.submission import Receipt, Submission, offer, sign
from tests.conftest import ROOT

VECTOR = ROOT / "docs" / "test-vector.json"
PARTIES = ("auctioneer", "agent")
IDENTITY = {
    who: Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32)
    for n, who in enumerate((*PARTIES, "bidder"), start=1)
}
SEALING, EPHEMERAL = (
    {who: X25519PrivateKey.from_private_bytes(bytes([n]) * 32) for n, who in enumerate(PARTIES, at)}
    for at in (4, 6)
)


def public(key):
    return key.public_key().public_bytes_raw()


def text(data):
    return b64encode(data).decode()


def fields(*parts):
    parts = [part.encode() if isinstance(part, str) else part for part in parts]
    return b"".join(struct.pack(">I", len(part)) + part for part in parts)


def hpke_seal(ephemeral, recipient, info, plaintext):
    """RFC 9180, sections 4, 4.1 and 5.1, in base mode."""
    kem, suite = b"KEM\x00\x20", b"HPKE\x00\x20\x00\x01\x00\x01"

    def extract(suite_id, salt, label, ikm):
        return hmac.digest(salt, b"HPKE-v1" + suite_id + label + ikm, "sha256")

    def expand(suite_id, prk, label, info, length):
        labelled = struct.pack(">H", length) + b"HPKE-v1" + suite_id + label + info
        return hmac.digest(prk, labelled + b"\1", "sha256")[:length]

    enc, dh = public(ephemeral), ephemeral.exchange(X25519PublicKey.from_public_bytes(recipient))
    shared = expand(kem, extract(kem, b"", b"eae_prk", dh), b"shared_secret", enc + recipient, 32)
    context = b"\0" + extract(suite, b"", b"psk_id_hash", b"")
    context += extract(suite, b"", b"info_hash", info)
    secret = extract(suite, shared, b"secret", b"")
    key = expand(suite, secret, b"key", context, 16)
    nonce = expand(suite, secret, b"base_nonce", context, 12)
    return enc + AESGCM(key).encrypt(nonce, plaintext, b"")


def message(announcement, kind, sequence, shown, packed, shares):
    header = fields(announcement, kind, "zoë", struct.pack(">Q", sequence), packed)
    steps, bundles = {}, dict.fromkeys(PARTIES, b"")
    for party, share in zip(PARTIES, shares, strict=False):
        info, plaintext = fields("ppmcsa/1 share", party) + header, struct.pack(">II", *share)
        bundles[party] = hpke_seal(EPHEMERAL[party], public(SEALING[party]), info, plaintext)
        steps[party] = {"shares": share, "plaintext_hex": plaintext.hex(), "info_hex": info.hex()}
    signed = fields("ppmcsa/1 submission") + header + fields(*bundles.values())
    digest = hashlib.sha256(signed).digest()
    receipt = fields("ppmcsa/1 receipt", announcement, "zoë", struct.pack(">Q", sequence), digest)
    both = {"announcement": text(announcement), "bidder": "zoë", "sequence": sequence}
    sealed = {f"{party}_share": text(bundle) for party, bundle in bundles.items() if bundle}
    return steps | {
        "signed_hex": signed.hex(),
        "request": {"kind": kind, **both, **shown, **sealed}
        | {"signature": text(IDENTITY["bidder"].sign(signed))},
        "receipt_signed_hex": receipt.hex(),
        "receipt": both
        | {"submission": text(digest), "signature": text(IDENTITY["auctioneer"].sign(receipt))},
    }


def make_vector():
    parameters = {"radius": 400, "bits": 16, "max_channels": 10, "decimals": 0}
    parameters |= {"bidding": "mmin", "grouping": "largest-first"}
    terms = {"auction": "example", "parameters": parameters, "circuit": "search"}
    terms |= {"geographic": False, "draw": None, "closes_at": 1_900_000_000}
    announcement = {"terms": terms, "nonce": text(bytes(range(32)))}
    announcement |= {f"{party}_key": text(public(SEALING[party])) for party in PARTIES}
    canonical = json.dumps(announcement, sort_keys=True, separators=(",", ":"))
    signed = fields("ppmcsa/1 announcement", canonical)
    digest = hashlib.sha256(signed).digest()
    at, offered = struct.pack(">dd", 120.5, 940), struct.pack(">I", 4)
    return {
        "public_keys_hex": {who: public(key).hex() for who, key in IDENTITY.items()},
        "notice": {
            "announcement": announcement,
            "signatures": {party: text(IDENTITY[party].sign(signed)) for party in PARTIES},
            "state": "open",
        },
        "announcement_canonical": canonical,
        "announcement_digest_hex": digest.hex(),
        "buy": message(
            digest, "buy", 1, {"location": [120.5, 940]}, at, [[40000, 9], [25566, 65530]]
        ),
        "sell": message(digest, "sell", 2, {"channels": 4}, offered, [[5, 700], [7, 64836]]),
        "withdraw": message(digest, "withdraw", 3, {}, b"", []),
    }


def announcement_of(vector):
    pins = Pins(*(public(IDENTITY[party]) for party in PARTIES))
    return msgspec.convert(vector["notice"], SignedAnnouncement).verified(pins)


def test_the_published_vector_follows_the_documentation():
    assert json.loads(VECTOR.read_text("utf-8")) == make_vector()


@pytest.mark.parametrize("kind", ["buy", "sell", "withdraw"])
def test_the_product_agrees_with_the_vector(kind):
    vector = json.loads(VECTOR.read_text("utf-8"))
    announcement, case = announcement_of(vector), vector[kind]
    terms, digest = announcement.terms, announcement.digest()
    sent = msgspec.convert(case["request"], Submission)
    sent.check(terms)
    assert sign(sent, IDENTITY["bidder"]) == sent
    assert Receipt.issue(sent, IDENTITY["auctioneer"]) == msgspec.convert(case["receipt"], Receipt)
    for party in PARTIES if kind != "withdraw" else ():
        assert list(sent.open(terms, digest, party, SEALING[party])[:2]) == case[party]["shares"]


def test_shares_are_fresh_add_up_and_open_only_where_they_were_made():
    announcement = announcement_of(make_vector())
    terms = announcement.terms
    digest, buyer = announcement.digest(), Buyer("b", (1, 2), bid=30, channels=3)
    entries = [offer(buyer, announcement, 1, IDENTITY["bidder"]) for _ in range(50)]
    shares = [[entry.open(terms, digest, p, SEALING[p]) for p in PARTIES] for entry in entries]
    assert {
        tuple(sum(s) % 2**16 for s in zip(*(p[:2] for p in pair), strict=True)) for pair in shares
    } == {(30, 3)}
    assert len({first.price for first, _ in shares}) > 45
    assert len({second.wanted for _, second in shares}) > 45
    assert repr(shares[0][0]) == "Share(hidden)"
    for change in ({"bidder": "c"}, {"sequence": 2}, {"location": (1.0, 3.0)}):
        moved = msgspec.structs.replace(entries[0], **change)
        assert moved.open(terms, digest, "agent", SEALING["agent"]) is None
    assert entries[0].open(terms, bytes(32), "agent", SEALING["agent"]) is None
