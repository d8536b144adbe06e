"""What a bidder can send, and what each wrong message is told."""

import time

import pytest
from msgspec.structs import replace

from ppmcsa import Market, Parameters, VerificationError
from ppmcsa.auctioneer.bidding.admission import RateLimit
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.errors import RefusedError
from tests.markets import EXAMPLE
from tests.standing import assert_plain, until


def code_of(action, *arguments, **options):
    with pytest.raises(RefusedError) as refusal:
        action(*arguments, **options)
    return refusal.value.code


def test_each_wrong_message_has_its_own_error(running):
    auction, other = running.open("errors", EXAMPLE), running.open("other", EXAMPLE)
    old, latest = auction.sealed("a", 1), auction.sealed("a", 2)
    auction.submit(old)
    receipt = auction.submit(latest)
    assert auction.submit(latest) == receipt
    elsewhere = auction.signed(replace(latest, announcement=other.announcement.digest()))
    for submission, code in (
        (old, "stale-sequence"),
        (auction.sealed("a", 2), "sequence-conflict"),
        (replace(latest, sequence=3), "bad-signature"),
        (replace(latest, bidder="b"), "bad-signature"),
        (replace(latest, bidder="nobody"), "unknown-bidder"),
        (elsewhere, "wrong-announcement"),
        (auction.withdrawal("b", 1), "nothing-to-withdraw"),
        (replace(latest, agent_share=b"short"), "malformed"),
        (replace(latest, location=(1e300, 0.0)), "malformed"),
    ):
        assert code_of(auction.submit, submission) == code
    with running.gateway() as gateway:
        assert code_of(gateway.outcome, "errors") == "not-cleared"
        assert code_of(gateway.submit, "missing", latest) == "unknown-auction"
    assert dict(auction.close().counted) == {"a": latest.digest()}
    assert code_of(auction.submit, auction.sealed("a", 3)) == "bidding-closed"
    assert auction.submit(latest) == receipt


def test_bidders_replace_withdraw_and_check_their_result(running):
    running.open("round", draw="x")
    low, high, x, y, gone, barred, idle = map(
        running.enrolled, ("low", "high", "x", "y", "gone", "barred", "idle")
    )
    low.sell("round", ask=500, channels=1)
    low.sell("round", ask=3, channels=1)
    high.sell("round", ask=7, channels=5)
    x.buy("round", bid=30, channels=2, at=(0, 0))
    y.buy("round", bid=20, channels=2, at=(1000, 0))
    gone.buy("round", bid=1, channels=1, at=(2000, 0))
    gone.withdraw("round")
    barred.sell("round", ask=900, channels=1)
    running.operator.revoke("barred")
    assert code_of(barred.withdraw, "round") == "revoked-bidder"
    assert code_of(running.operator.enrol, "x", bytes.fromhex(y.public_key)) == "conflict"
    running.operator.close("round")

    won = x.result("round").you
    assert (won.channels, won.price, won.amount, won.assigned) == (1, 20, 20, (("low", 1),))
    assert low.result("round").you.amount == 7
    assert (y.result("round").you.counted, y.result("round").you.channels) == (True, 0)
    assert barred.result("round").you.counted
    assert (gone.result("round").sent, gone.result("round").you.counted) == ("withdraw", False)
    assert idle.result("round").sent is None

    max((low.receipts_folder / "round").glob("*.json")).unlink()
    running.operator.revoke(low.id)  # Or the auctioneer would serve that message again.
    with pytest.raises(VerificationError, match="not your latest"):
        low.result("round")


@pytest.mark.parametrize("field", ["agent_share", "auctioneer_share"])
def test_a_share_that_does_not_open_excludes_that_bidder_alone(running, field):
    auction, earlier = running.open(f"bad-{field}", EXAMPLE), running.open(field, EXAMPLE)
    sent = auction.submissions
    for name, bundle in (
        ("f", bytes(56)),
        ("s4", getattr(sent["s1"], field)),
        ("b", getattr(earlier.submissions["b"], field)),
    ):
        sent[name] = auction.signed(replace(sent[name], **{field: bundle}))
    outcome = auction.submit_all().close()
    assert outcome.excluded == ("b", "f", "s4")
    assert outcome.channels_traded
    sides = EXAMPLE.sellers, EXAMPLE.buyers
    assert_plain(outcome, Market(*([b for b in s if b.id not in outcome.excluded] for s in sides)))


@pytest.mark.parametrize("party", ["agent", "auctioneer"])
def test_the_client_refuses_an_announcement_that_a_pinned_party_did_not_sign(running, party):
    running.open(f"pins-{party}")
    market = running.operator.home.market()
    wrong = replace(market, **{party: market.auctioneer if party == "agent" else market.agent})
    with GatewayClient(wrong) as gateway, pytest.raises(VerificationError, match=f"{party}'s sig"):
        gateway.notice(f"pins-{party}")


@pytest.mark.parametrize("side", ["sellers", "buyers", "nobody"])
def test_a_market_with_an_empty_side_clears(running, side):
    market = Market(EXAMPLE.sellers * (side == "sellers"), EXAMPLE.buyers * (side == "buyers"))
    auction = running.open(f"only-{side}", market).submit_all()
    assert auction.close().seller_price is None
    auction.outcome()


def test_deadlines_close_auctions_even_if_they_pass_during_downtime(standing):
    standing.start()
    missed = standing.open("missed", EXAMPLE, closes_at=int(time.time()) + 10).submit_all()
    manual = standing.open("manual", EXAMPLE, parameters=Parameters(bidding="gmax")).submit_all()
    standing.kill("auctioneer")
    until(lambda: time.time() > missed.announcement.terms.closes_at)
    standing.start("auctioneer")
    timely = standing.open("timely", Market([], []), closes_at=int(time.time()) + 5)
    assert missed.outcome().draw != timely.outcome().draw
    assert manual.status().state == "open"
    assert manual.close() == manual.close() == manual.outcome()


def test_limits_on_bidders_and_their_rate(standing):
    limits = {"bidders_per_auction": 2, "bidder_burst": 3, "bidder_rate": 0.001}
    standing.configure("auctioneer", limits=limits)
    auction = standing.start().open("a", EXAMPLE)
    auction.submit(auction.sealed("s1"))
    for sequence in (1, 2, 3):
        auction.submit(last := auction.sealed("a", sequence))
    assert code_of(auction.submit, auction.sealed("a", 4)) == "rate-limited"
    assert auction.submit(last).sequence == 3
    assert code_of(auction.submit, auction.sealed("b")) == "auction-full"
    auction.submit(auction.withdrawal("s1", 2))
    auction.submit(auction.sealed("b"))
    assert (auction.status().sellers, auction.status().buyers) == (0, 2)


def test_a_bidders_allowance_comes_back_at_its_rate():
    now = 0
    limit = RateLimit(rate=2, burst=3, clock=lambda: now)
    assert [limit.admit(b"a") for _ in range(4)] == [True, True, True, False]
    assert limit.admit(b"b")
    now = 1
    assert [limit.admit(b"a") for _ in range(3)] == [True, True, False]
    now = 1000
    assert [limit.admit(b"a") for _ in range(4)] == [True, True, True, False]
