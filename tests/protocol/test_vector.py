"""The product agrees with the published vector, which a second client made."""

import json

import msgspec
import pytest
from msgspec.structs import replace

from ppmcsa import Buyer, Market, Seller, VerificationError, clear_plainly
from ppmcsa.errors import InputError
from ppmcsa.protocol import merkle, published
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.protocol.signing import Pins, check_public_key, is_signed
from ppmcsa.protocol.submission import Receipt, Submission, offer, sign
from ppmcsa.protocol.summary import Claim, Ledger, ProvenLine
from tests.conftest import ROOT
from tests.markets import results
from tests.protocol import second_client
from tests.protocol.second_client import IDENTITY, PARTIES, SEALING, public

VECTOR = json.loads((ROOT / "docs" / "test-vector.json").read_text("utf-8"))
PINS = Pins(*(public(IDENTITY[party]) for party in PARTIES))
MARKET = Market(
    [Seller("ann", 5, 2), Seller("bo", 12, 4), Seller("cy", 90, 1)],
    [Buyer("yan", (2000, 0), 20, 1), Buyer("zoë", (120.5, 940), 30, 3)],
)
both_modes = pytest.mark.parametrize("vector", [VECTOR, VECTOR["active"]], ids=["paper", "active"])


def announcement_of(vector):
    return msgspec.convert(vector["notice"], SignedAnnouncement).verified(PINS)


def opened(sent, announcement, party):
    return sent.open(announcement.terms, sent.announcement, party, SEALING[party])


def test_the_published_vector_follows_the_documentation():
    assert second_client.make_vector() == VECTOR


@both_modes
@pytest.mark.parametrize("kind", ["buy", "sell", "withdraw"])
def test_the_product_agrees_with_each_message(vector, kind):
    announcement, case = announcement_of(vector), vector[kind]
    sent = msgspec.convert(case["request"], Submission)
    sent.check(announcement.terms)
    assert sign(sent, IDENTITY["bidder"]) == sent
    receipt = msgspec.convert(case["receipt"], Receipt)
    receipt.check(sent, PINS)
    assert Receipt.issue(sent, IDENTITY["auctioneer"], receipt.agent_signature) == receipt
    for party in PARTIES if kind != "withdraw" else ():
        assert list(opened(sent, announcement, party)[:2]) == case[party]["shares"]


def test_an_active_receipt_needs_both_signatures():
    case = VECTOR["active"]["buy"]
    sent = msgspec.convert(case["request"], Submission)
    receipt = msgspec.convert(case["receipt"], Receipt)
    for forged in (None, receipt.signature, bytes(64)):
        with pytest.raises(VerificationError, match="pinned agent's"):
            replace(receipt, agent_signature=forged).check(sent, PINS)


@both_modes
def test_the_outcome_verifies_and_is_the_mechanisms(vector):
    outcome = published.verify(json.dumps(vector["outcome"]), PINS)
    assert results(outcome) == results(clear_plainly(MARKET, outcome.parameters, draw="drawn"))
    assert json.loads(outcome.to_json()) == vector["outcome"]


def test_a_lot_is_signed_alike():
    vector = VECTOR["lot"]
    announcement = announcement_of(vector)
    assert announcement.digest().hex() == vector["announcement_digest_hex"]
    assert published.verify(json.dumps(vector["outcome"]), PINS).lot == announcement.terms.lot


@pytest.mark.parametrize("vector", [VECTOR["active"], VECTOR["lot"]], ids=["active", "lot"])
def test_the_product_makes_the_same_summary_and_line(vector):
    outcome = published.verify(json.dumps(vector["outcome"]), PINS)
    summary = published.verify_either(json.dumps(vector["summary"] | vector["line"]), PINS)
    ledger = Ledger.of(outcome, [], second_client.SALT_KEY)
    assert ledger.summary == replace(summary, signatures=None)
    proven, claim = msgspec.convert(vector["line"], ProvenLine), vector["claim"]
    assert ledger.lines[proven.proof.index] == proven.you
    signed = Claim.signed_bytes(summary.announcement, "zoë")
    assert msgspec.convert(claim, Claim).signature == IDENTITY["bidder"].sign(signed)


def test_the_tree_is_rfc_9162s_at_every_size_and_place():
    for size in range(20):
        leaves = [bytes([n]) for n in range(size)]
        levels, root = merkle.levels(leaves), second_client.tree_hash(leaves)
        assert levels[-1] == [root]
        for index, leaf in enumerate(leaves):
            path = [levels[level][place] for level, place in merkle.siblings(index, size)]
            assert path == second_client.tree_path(index, leaves)
            places = [at for at in range(-2, 40) if merkle.includes(root, size, leaf, at, path)]
            assert places == [index]
            assert not merkle.includes(root, size, b"other", index, path)
            assert not merkle.includes(root, size, leaf, index, [*path, root])


@both_modes
def test_shares_are_fresh_combine_and_open_only_where_they_were_made(vector):
    announcement, buyer = announcement_of(vector), Buyer("b", (1, -0.0), bid=30, channels=3)
    entries = [offer(buyer, announcement, 1, IDENTITY["bidder"]) for _ in range(50)]
    shares = [[opened(entry, announcement, party) for party in PARTIES] for entry in entries]
    combine = int.__xor__ if announcement.terms.active else lambda a, b: (a + b) % 2**16
    assert {tuple(map(combine, first[:2], second[:2])) for first, second in shares} == {(30, 3)}
    assert len({first.price for first, _ in shares}) > 45
    assert len({second.wanted for _, second in shares}) > 8
    assert repr(shares[0][0]) == "Share(hidden)"
    assert str(entries[0].location) == "(1.0, 0.0)"
    for change in (
        {"bidder": "c"},
        {"sequence": 2},
        {"location": (1.0, 3.0)},
        {"announcement": bytes(32)},
        {"key": bytes(32)},
    ):
        assert opened(replace(entries[0], **change), announcement, "agent") is None


FIELD = 2**255 - 19
ORDER_8 = "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05"


@pytest.mark.parametrize("sign_bit", [0, 2**255])
def test_a_key_of_small_order_not_canonical_or_off_the_curve_is_refused(sign_bit):
    order_8 = int.from_bytes(bytes.fromhex(ORDER_8), "little")
    small = [0, 1, FIELD - 1, order_8, FIELD - order_8]
    for y in [*small, *range(FIELD, 2**255), 2, 7]:
        key = (y + sign_bit).to_bytes(32, "little")
        with pytest.raises(InputError, match="no usable Ed25519 key"):
            check_public_key(key)
        anybodys = (1).to_bytes(32, "little") + bytes(32)
        assert not any(is_signed(key, anybodys, bytes([n])) for n in range(32))
    for key in IDENTITY.values():
        check_public_key(public(key))
