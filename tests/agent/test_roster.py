"""Vetted auctions, and the roster that they rest on."""

import json

import pytest

from ppmcsa import Bidder, InputError, Parameters, RefusedError, VerificationError
from ppmcsa.protocol.announcement import Terms
from tests.standing import cli, until

VETTED = {"security": "active", "vetted": True}


def bidding(bidder, name):
    return bidder.buy(name, bid=5, channels=1, at=(0, 0))


def test_only_an_active_auction_is_vetted():
    with pytest.raises(InputError, match="give --security active"):
        Terms(auction="a", parameters=Parameters(), vetted=True)


def test_the_agent_signs_only_with_a_roster_and_admits_nobody_without_one(standing):
    standing.start()
    opening = "auction", "open", "--security", "active"
    refused = standing.command("operator", *opening, "v", "--vetted", status=1)
    assert "the agent has no roster" in refused.stderr
    assert "without --vetted" in standing.command("operator", *opening, "lax").stderr

    known, late, own = map(standing.enrolled, ("known", "late", "own"))
    standing.give_roster({each.id: each.public_key for each in (known, late)})
    assert standing.command("operator", *opening, "v", "--vetted").stderr == ""
    assert bidding(known, "v").agent_signature
    with pytest.raises(RefusedError, match="not on the agent's roster"):
        bidding(own, "v")

    config = standing.config("agent")
    config.write_text(config.read_text().replace('roster = "roster.csv"', ""))
    standing.restart("agent")
    with pytest.raises(RefusedError, match="the agent has no roster now"):
        bidding(late, "v")
    assert bidding(own, "lax").agent_signature
    assert known.withdraw("v").agent_signature
    assert standing.operator.close("v").counted == ()


def test_a_bidder_sees_it_and_can_require_it(standing):
    key = standing.folder / "wary"
    made = cli("keygen", "wary", "--market", standing.market_file, "--out", key, "--require-vetted")
    lax = standing.start().enrolled("lax")
    standing.operator.enrol("wary", bytes.fromhex(made.stdout.strip()))
    standing.give_roster({"wary": made.stdout.strip(), "lax": lax.public_key})
    standing.open("vetted", **VETTED)
    standing.open("other", security="active")

    shown = cli("terms", "--config", key)
    assert "vetted: the agent admits only those on its own roster" in shown.stdout
    assert "not vetted: the auctioneer may add bidders of its own" in shown.stdout
    assert "auction other is not vetted, so this key sends nothing" in shown.stderr
    with pytest.raises(VerificationError, match="you require a vetted one"):
        bidding(Bidder(key), "other")
    selling = "--ask", 1, "--channels", 1, "--require-vetted", "--config"
    cli("sell", "other", *selling, standing.folder / "bidders" / "lax", status=1)
    cli("sell", "vetted", *selling, standing.folder / "bidders" / "lax")
    bidding(Bidder(key), "vetted")
    assert [(s.sellers, s.buyers) for s in standing.operator.auctions()] == [(1, 1), (0, 0)]


def test_a_bad_roster_is_loud_and_a_restart_changes_nothing(standing):
    standing.configure("agent", log_format="json", limits={"stall_seconds": 0.4})
    a, b, c = map(standing.start().enrolled, "abc")
    standing.give_roster({each.id: each.public_key for each in (a, b, c)})
    standing.open("v", **VETTED)
    file = standing.folder / "agent" / "roster.csv"
    whole = file.read_text()

    def errors():
        return [e["why"] for e in standing.events("agent") if e["level"] == "error"]

    for content, cause in (
        ("id,key\n", "holds no id"),
        (whole[:-30], "64 hex"),
        (None, "cannot read"),
    ):
        before = len(errors())
        file.unlink() if content is None else file.write_text(content)
        until(lambda before=before, cause=cause: any(cause in why for why in errors()[before:]))
        for _ in ("running", "restarted"):
            assert "ppmcsa_roster_faulty 1.0" in standing.metrics("agent")
            shown = standing.command("agent", "status", status=1)
            assert "3 ids, NOT USABLE" in shown.stdout and cause in shown.stderr
            with pytest.raises(RefusedError, match="roster is empty or cannot be read"):
                standing.open("refused", **VETTED)
            assert bidding(c, "v").agent_signature
            standing.restart("agent")

    file.write_text("".join(whole.splitlines(keepends=True)[:-1]))
    until(lambda: "took 1 id off it: c; if that was not meant" in standing.log("agent"))
    assert "the file may be cut short" in standing.command("agent", "status").stderr
    assert json.loads(standing.command("agent", "status", "--json").stdout)["roster"]["ids"] == 2
    with pytest.raises(RefusedError, match="not on the agent's roster"):
        bidding(c, "v")
    assert c.withdraw("v").agent_signature
    assert standing.operator.show("v").buyers == 0


def test_a_roster_that_was_never_good_admits_nobody(standing):
    standing.give_roster({})
    bidder = standing.start().enrolled("a")
    assert "holds no id" in standing.log("agent")
    standing.open("active", security="active")
    with pytest.raises(RefusedError, match="not on the agent's roster"):
        bidding(bidder, "active")
