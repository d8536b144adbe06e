"""Under `publish totals` the public gets a summary, and each bidder its own line."""

import json
import re

import msgspec
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from ppmcsa import Buyer, Market, Parameters, RefusedError, Seller
from ppmcsa.market.outcome import BidderPart
from ppmcsa.protocol.published import parts_by_id
from ppmcsa.protocol.summary import Claim
from tests.daemons.test_intake import code_of
from tests.markets import EXAMPLE
from tests.standing import cli

pytestmark = pytest.mark.xdist_group("totals")
MARKET = Market(
    [Seller(f"who-{s.id}", s.ask * 1_000_003, s.channels) for s in EXAMPLE.sellers],
    [Buyer(f"who-{b.id}", b.location, b.bid * 1_000_003, b.channels) for b in EXAMPLE.buyers],
)


def claim(auction, bidder, key=None):
    signed = Claim.signed_bytes(auction.announcement.digest(), bidder)
    return Claim(bidder, (key or auction.keys[bidder]).sign(signed))


def opened(running, name, **terms):
    return running.open(name, MARKET, publish="totals", parameters=Parameters(bits=32), **terms)


@pytest.mark.parametrize("security", ["semi-honest", "active"])
def test_the_public_learns_totals_and_a_bidder_its_line(running, security):
    auction = opened(running, security, security=security).submit_all()
    with running.gateway() as gateway:
        assert code_of(gateway.summary, security) == "not-cleared"
        auction.close()
        outcome, summary = auction.outcome(), gateway.summary(security)
        assert code_of(gateway.outcome, security) == "totals-only"
        lines = [gateway.line(summary, claim(auction, bidder)) for bidder in auction.keys]
        refusals = []
        stranger = Ed25519PrivateKey.generate()
        for wrong in (claim(auction, "who-a", stranger), claim(auction, "who-z", stranger)):
            with pytest.raises(RefusedError) as refusal:
                gateway.line(summary, wrong)
            refusals.append((refusal.value.code, str(refusal.value)))
        for sent in (auction.sealed("who-a", 2), replace(auction.sealed("who-a"), bidder="who-z")):
            with pytest.raises(RefusedError) as refusal:
                auction.submit(sent)
            refusals.append(str(refusal.value))
        public = summary.to_json() + msgspec.json.encode(gateway.notice(security)).decode()

    assert refusals[0] == refusals[1]
    assert (summary.channels_traded, summary.bidders, summary.winners) == (3, 10, 5)
    assert list(summary.counted) == sorted(s.digest() for s in auction.submissions.values())
    assert (summary.security, outcome.publish) == (security, "totals")
    told = public + str(refusals) + running.log("gateway") + running.metrics("gateway")
    assert "who-" not in told
    money = outcome.seller_price, outcome.paid, outcome.received, outcome.buyers[0].price
    assert not any(str(amount) in told for amount in money)
    for line in (each.you for each in lines):
        assert BidderPart(*msgspec.structs.astuple(line)[:6]) == parts_by_id(outcome)[line.id]
        assert line.submission == auction.submissions[line.id].digest()
    by_place = sorted(lines, key=lambda each: each.proof.index)
    assert [each.you.salt for each in by_place] == sorted({each.you.salt for each in lines})


def test_every_line_is_as_long_as_the_longest_can_be(running):
    long = "\N{SATELLITE ANTENNA}" * 127
    sellers = [Seller(f"{long}{chr(0x1F600 + n)}", 1, 1) for n in range(64)]
    market = Market(sellers, [Buyer(f"{long}b", (0, 0), 2**32 - 1, 64), Buyer("x", (9, 0), 1, 1)])
    parameters = Parameters(mechanism="clock", bits=32, max_channels=64, reserve=2**32 - 1)
    auction = running.open("padded", market, publish="totals", parameters=parameters)
    assert auction.submit_all().close().channels_traded == 64
    with running.gateway() as gateway:
        bodies = (msgspec.json.encode(claim(auction, bidder)) for bidder in auction.keys)
        lines = [gateway._transport.begin("/v1/auctions/padded/line", body)() for body in bodies]
    assert len(set(map(len, lines))) == 1
    # Ten more levels of the tree, for 100,000 bidders, and their four more digits in the index.
    assert all(line.endswith(b" " * (10 * 47 + 4)) for line in lines)


def test_salts_differ_between_auctions_even_with_one_fixed_draw(running):
    salts = set()
    for name in ("one", "two"):
        (auction := opened(running, name, draw="fixed").submit_all()).close()
        with running.gateway() as gateway:
            salts.add(gateway.line(gateway.summary(name), claim(auction, "who-a")).you.salt)
    assert len(salts) == 2


def test_the_operator_can_show_the_later_message_that_replaced_a_receipted_one(running):
    auction = opened(running, "later").submit_all()
    gone, bad = (
        auction.withdrawal("who-f", 2),
        replace(auction.sealed("who-s4", 2), agent_share=bytes(56)),
    )
    auction.submit(gone)
    auction.submit(bad := auction.signed(bad))
    auction.close()
    with running.gateway() as gateway:
        summary = gateway.summary("later")
        assert code_of(gateway.line, summary, claim(auction, "who-f")) == "no-line"
    assert (summary.bidders, summary.excluded) == (8, (bad.digest(),))
    assert auction.submissions["who-f"].digest() not in summary.counted
    config = ["--config", running.config("operator")]
    shown = cli("auction", "message", "later", "who-f", *config).stdout
    assert json.loads(shown) == json.loads(msgspec.json.encode(gone))
    assert "no message" in cli("auction", "message", "later", "x", *config, status=1).stderr


def test_an_auction_that_publishes_all_has_no_summary_and_no_new_field(running):
    outcome = running.open("all", EXAMPLE).submit_all().close()
    with running.gateway() as gateway:
        assert code_of(gateway.summary, "all") == "no-summary"
        served = msgspec.json.encode(gateway.notice("all")).decode() + outcome.to_json()
    assert not re.search("security|publish|reserve|max_offer|reason", served)


@pytest.mark.parametrize("security", ["semi-honest", "active"])
def test_an_offer_above_max_offer_is_refused_at_submission(running, security):
    market, parameters = Market([Seller("s", 1, 3)], []), Parameters(max_offer=3)
    auction = running.open(f"max-{security}", market, parameters=parameters, security=security)
    with pytest.raises(RefusedError, match="1 to 3 channels"):
        auction.submit(auction.signed(replace(auction.sealed("s"), channels=4)))
    assert auction.submit_all().status().sellers == 1
