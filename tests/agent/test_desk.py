"""What the agent's operator can see and stop, and what it is told when a run stands still."""

import json

import pytest

from ppmcsa import RefusedError, __version__
from ppmcsa.link.endings import MAY_KNOW
from ppmcsa.protocol.shares import PARTIES
from tests.active.conftest import Duel
from tests.active.test_cheats import failure, locked
from tests.markets import EXAMPLE
from tests.standing import until


@pytest.fixture
def duel(tmp_path):
    made = Duel(tmp_path, "auctioneer")
    for role in PARTIES:
        made.configure(role, limits={"stall_seconds": 0.5})
    made.start("gateway").run_as("agent", "observed", "counting_comparisons")
    yield made
    made.kill()


def listed(standing):
    found = json.loads(standing.command("agent", "auction", "list", "--json").stdout)["auctions"]
    return {s["terms"]["auction"]: (s["state"], s["sellers"], s["buyers"]) for s in found}


def stalls(duel, role):
    events = [e for e in duel.events(role) if e["event"] == "auction stalled"]
    assert all(e["level"] == "error" and e["why"].endswith(MAY_KNOW) for e in events)
    return [(e["auction"], e["stage"]) for e in events]


def test_status_list_and_show_with_the_daemon_running_or_not(standing):
    assert "start the agent once" in standing.command("agent", "status", status=1).stderr
    standing.configure("agent", limits={"bidders_per_auction": 50})
    standing.start()
    for mode in ("active", "semi-honest"):
        standing.open(f"open-{mode}", EXAMPLE, security=mode).submit_all()
        standing.open(f"cleared-{mode}", EXAMPLE, security=mode).submit_all().close()
    standing.open("gone", security="active")
    standing.operator.cancel("gone")

    shown = standing.command("agent", "status").stdout
    assert shown.count(f"ready, release {__version__}") == 2
    assert "50 bidders" in shown and "the auctioneer alone decides who bids" in shown
    assert standing.command("operator", "status").stdout.count(f"release {__version__}") == 4
    for running in (True, False):
        assert listed(standing) == {
            "open-active": ("open", 4, 6),
            "cleared-active": ("cleared", 4, 6),
            "open-semi-honest": ("open", 0, 0),
            "cleared-semi-honest": ("cleared", 4, 6),
            "gone": ("cancelled", 0, 0),
        }
        shown = standing.command("agent", "auction", "show", "cleared-active").stdout
        assert "holds even if one party cheats" in shown and "3 channels traded" in shown
        assert "no count" in standing.command("agent", "auction", "show", "open-semi-honest").stdout
        standing.command("agent", "auction", "show", "never", status=2)
        standing.command("agent", "status", status=0 if running else 1)
        standing.kill(*{"agent"} & set(standing.processes) or ["gateway"])
    assert (
        "give the operator's or the agent's"
        in standing.command("gateway", "status", status=2).stderr
    )


@pytest.mark.parametrize("daemon", ["running", "stopped"])
def test_a_cheat_cannot_hide_that_it_walked_away(duel, daemon):
    duel.cheats("hiding_that_it_walked_away")
    auction = duel.auction().submit_all()
    failure(auction, "gone")
    duel.operator.cancel(auction.name)
    with duel.gateway() as gateway:
        assert gateway.notice(auction.name).reason is None

    until(lambda: (auction.name, "locked") in stalls(duel, "agent"))
    assert 'ppmcsa_stalls_total{stage="locked"} 1.0' in duel.metrics("agent")
    assert f"{auction.name}: the run is locked" in duel.command("agent", "status").stdout
    (offset,) = {bytes.fromhex(note["offset"]) for note in duel.notes("agent", "bound")}
    assert offset in duel.on_disk("agent")  # A time-out only reports.

    if daemon == "stopped":
        duel.kill("agent")
    assert MAY_KNOW in duel.command("agent", "auction", "cancel", auction.name).stderr
    assert offset not in duel.on_disk("agent")
    assert listed(duel)[auction.name][0] == "cancelled"
    duel.run_as("agent")
    (ending,) = (e for e in duel.events("agent") if e["event"] == "auction ended with no outcome")
    assert (ending["level"], ending["why"]) == (
        "error",
        f"the agent's operator cancelled it; {MAY_KNOW}",
    )


def test_a_run_that_is_only_prepared_stalls_too(duel):
    duel.cheats("stopping_before_its_decode")
    (auction := duel.auction().submit_all()).close_and_leave()
    until(lambda: stalls(duel, "agent") == [(auction.name, "prepared")])
    until(lambda: stalls(duel, "auctioneer") == [(auction.name, "locked")])
    duel.cheats()
    auction.outcome()


@pytest.mark.parametrize("security", ["active", "semi-honest"])
def test_a_decision_that_is_not_countersigned(duel, security):
    duel.cheats("never_handing_over")
    (auction := duel.auction(security=security).submit_all()).close()
    until(lambda: (auction.name, "decided") in stalls(duel, "agent"))
    assert "has not countersigned" in duel.command("agent", "auction", "list").stdout
    refused = duel.command("agent", "auction", "cancel", auction.name, status=1)
    assert "is decided here" in refused.stderr
    export = "auction", "export", auction.name, duel.folder / "record.json"
    assert "has not countersigned" in duel.command("agent", *export, status=1).stderr

    duel.cheats()
    until(lambda: "outcome countersigned" in duel.log("agent"))
    assert "waiting" not in duel.command("agent", "status").stdout
    duel.command("agent", *export)


def test_an_honest_auctioneer_that_was_down_follows_the_cancel(duel):
    duel.cheats()
    bidding, stuck = duel.auction().submit_all(), locked(duel)
    duel.kill("auctioneer")
    for auction in (bidding, stuck):
        duel.command("agent", "auction", "cancel", auction.name)
    duel.cheats()
    until(lambda: not any(map(duel.sealing_keys, PARTIES)))
    for auction, may_know in ((bidding, False), (stuck, True)):
        until(lambda auction=auction: auction.status().state == "cancelled")
        with duel.gateway() as gateway, pytest.raises(RefusedError) as refusal:
            gateway.outcome(auction.name)
        assert "the agent's operator cancelled it" in str(refusal.value)
        assert (MAY_KNOW in str(refusal.value)) == may_know


def test_a_locked_agent_compares_no_other_decode(duel):
    auction = locked(duel)
    duel.cheats("sending_a_second_decode")
    failure(auction, "takes no other Decode")
    assert len(duel.notes("agent", "compared")) == 1
