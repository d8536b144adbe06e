"""A restore or a step of the clock at every message, and a fault at every message of a recovery."""

import time
from contextlib import suppress
from functools import partial
from itertools import count, cycle

import pytest
from msgspec.structs import replace

from ppmcsa import LinkError, RefusedError
from ppmcsa.agent.desk import Desk
from ppmcsa.agent.store import AgentStore
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.link.endings import MAY_KNOW
from ppmcsa.link.requests import LIVE_STATES
from ppmcsa.protocol.shares import PARTIES, other
from tests.active import faults
from tests.active.faults import ADMISSION, CLEARING, HANDOVER, LIFE, OPENING, SURVEY, at_messages
from tests.active.test_crashes import MARKET, TERMS, insist
from tests.daemons.test_clocks import in_seconds
from tests.standing import Standing, until

pytestmark = pytest.mark.sweep
DAY = 86_400
TOO_EARLY = "the deadline has not come"
GIVER = {"Dossier", "Counted"}
TAKER = {"Wanted(True)", "Wanted(False)"}
RECOVERY = {
    "auctioneer": {"auctioneer": TAKER | {"Retrieve"}, "agent": GIVER},
    "agent": {"auctioneer": GIVER | {"Handover"}, "agent": TAKER},
}


class Swept(Standing):
    def __init__(self, folder):
        super().__init__(folder)
        self.configure("auctioneer", limits={"retry_seconds": 0.05})
        self.names = map("a{}".format, count())

    def run(self, *roles):
        for role in roles:
            self.start(role, altered=(faults.fail_as_ordered, self.folder / f"{role}.order"))
        until(lambda: not self.obstacle("gateway"))

    def order(self, role, *points, **fault):
        faults.put(self.folder / f"{role}.order", {"points": points, **fault})

    def obeyed(self, role):
        return not (self.folder / f"{role}.order").exists()

    def set_clocks(self, ahead, *roles):
        for role in roles:
            faults.put(self.folder / f"{role}.clock", ahead)

    def back_up(self, role):
        self.command(role, "backup", self.folder / f"{role}.db")

    def restore(self, role):
        self.command(role, "restore", self.folder / f"{role}.db")

    def meeting_until(self, condition):
        """Asking for the status makes the parties meet now, and not in five seconds."""

        def met():
            if not (value := condition()):
                with suppress(LinkError):
                    self.operator.peers()
                time.sleep(0.1)
            return value

        return until(met, seconds=120)

    def states(self):
        return {status.terms.auction: status.state for status in self.operator.auctions()}

    def erased(self):
        return not any(self.folder.glob("*/sealing/*"))

    def signed(self, role, name):
        """The outcome with both signatures, if it is in that party's store."""
        if role == "agent":
            with AgentStore.inspected(self.homes[role].store_path, "ro") as store:
                if name not in store.holdings().outcomes:
                    return None
            outcome = Desk(self.homes[role]).outcome(name)
        else:
            with AuctioneerStore.inspected(self.homes[role].store_path, "ro") as store:
                if name not in store.holdings().outcomes:
                    return None
                outcome = store._documents(name)[0]
        return replace(outcome, stats=None) if outcome.signatures else None

    def served(self, name):
        with self.gateway() as gateway, suppress(RefusedError):
            return gateway.summary(name)
        return None


@pytest.fixture
def swept(tmp_path):
    made = Swept(tmp_path)
    try:
        made.start("gateway").run("agent", "auctioneer")
        yield made
    finally:
        made.kill()
    assert not any(word in made.log(r) for word in ("halted", "unexpected") for r in PARTIES)


def restored_at(swept, role, stage, point, backs_up, kept):
    """`kept` has the outcomes of which the peer has a copy: after every restore they come back."""
    name = next(swept.names)
    if stage is OPENING:
        swept.order(role, point, kill=True)
        with suppress(LinkError, RefusedError):
            swept.open(name, MARKET, **TERMS)
    else:
        auction = swept.open(name, MARKET, **TERMS)
        insist(partial(auction.submit, auction.submissions["s1"]))
        if backs_up:
            swept.back_up(role)
        swept.order(role, point, kill=True)
        with suppress(LinkError, RefusedError):
            auction.submit_all().close_and_leave()
    swept.processes[role].wait()
    assert swept.obeyed(role)

    # A bidder may have been served whatever the auctioneer has stored.
    earlier, copy = swept.signed("auctioneer", name), swept.signed(other(role), name)
    swept.restore(role)
    swept.run(role)
    swept.meeting_until(lambda: swept.erased() and swept.states().get(name) not in LIVE_STATES)
    if copy or swept.states().get(name) == "cleared":
        kept[name] = swept.meeting_until(lambda: swept.signed(other(role), name))
        assert kept[name] == (earlier or kept[name])
    elif earlier and name in swept.states():
        status = swept.operator.show(name)
        assert status.state == "cleared" or MAY_KNOW in status.reason
    for each, outcome in kept.items():
        assert swept.meeting_until(partial(swept.signed, role, each)) == outcome
    if name in kept:
        assert replace(auction.outcome(), stats=None) == kept[name] and swept.served(name)
    if stage is not OPENING:  # A bid was admitted.
        with pytest.raises(RefusedError, match="choose another name"):
            swept.open(name, MARKET, **TERMS)


@pytest.mark.parametrize("role", PARTIES)
def test_a_restore_at_every_message(swept, role):
    """The backup is by turns from the auction's bidding, and from before it was opened.

    Once an outcome is signed, each point gets both.
    """
    turns, kept = cycle([True, False]), {}
    swept.back_up(role)
    for stage in LIFE:
        for point in sorted(at_messages(role, stage, sending=["after"])):
            for _ in range(2 if stage is HANDOVER or point.endswith("Decision") else 1):
                restored_at(swept, role, stage, point, next(turns), kept)
    assert kept and set(swept.states().values()) == {"cleared", "cancelled"}


def bid(auction, bidders):
    """Returns those who got no receipt."""
    left = set(bidders)
    for bidder in bidders:
        with suppress(RefusedError):
            auction.submit(auction.submissions[bidder])
            left.remove(bidder)
    return left


def stepped_ahead_at(swept, role, stage, point, cut):
    def opening():
        try:
            return swept.open(next(swept.names), MARKET, **TERMS, **in_seconds(DAY))
        except RefusedError as refusal:
            assert "synchronise both parties' clocks" in str(refusal)
            return swept.set_clocks(0, role)

    order = partial(swept.order, role, point, ahead=2 * DAY, cut=cut)
    if stage is OPENING:
        order()
    auction = until(opening)
    first, *rest = auction.bidders
    refused = bid(auction, [first])
    if stage is ADMISSION:
        assert not refused
        order()
    refused |= bid(auction, rest)
    until(lambda: swept.obeyed(role))
    if role == "auctioneer":
        auction.close_and_leave()  # As it would by itself within ten seconds.
        until(lambda: TOO_EARLY in (auction.status().reason or ""))
    swept.set_clocks(0, role)
    until(lambda: auction.status().state == "open")
    for bidder in refused:
        auction.submissions[bidder] = auction.sealed(bidder, 2)
        insist(partial(auction.submit, auction.submissions[bidder]))
    return auction


def conclude(swept, auction):
    swept.set_clocks(2 * DAY, "agent", "auctioneer")
    auction.close()
    outcome = replace(auction.outcome(), stats=None)  # It counts each receipted bid.
    assert swept.meeting_until(lambda: swept.signed("agent", auction.name)) == outcome
    swept.meeting_until(swept.erased)
    swept.set_clocks(0, *PARTIES)


@pytest.mark.parametrize("role", PARTIES)
def test_a_clock_steps_past_the_deadline_at_every_message_before_it(swept, role):
    for stage, cut in ((OPENING, False), (ADMISSION, False), (ADMISSION, True)):
        for point in sorted(at_messages(role, stage, sending=["before"])):
            conclude(swept, stepped_ahead_at(swept, role, stage, point, cut))


@pytest.mark.parametrize("role", PARTIES)
def test_a_clock_steps_back_before_the_deadline_at_every_message_after_it(swept, role):
    """Each step comes with a cut, since only a new attempt looks at the clock."""
    auction = swept.open("late", MARKET, **TERMS, **in_seconds(DAY)).submit_all()
    points = at_messages(role, CLEARING, HANDOVER, sending=["before"])
    swept.order(role, *points, ahead=0, cut=True, then=2 * DAY)
    swept.set_clocks(2 * DAY, "agent", "auctioneer")
    auction.close_and_leave()

    def cleared():
        with pytest.raises(RefusedError, match="has closed"):
            auction.submit(late)
        time.sleep(0.2)
        if TOO_EARLY in ((status := auction.status()).reason or ""):
            swept.set_clocks(2 * DAY, "agent")  # It stepped back as `Close` came.
        return status.state == "cleared"

    late = auction.sealed("a", 2)
    until(cleared, seconds=900)
    swept.meeting_until(lambda: swept.obeyed(role))
    conclude(swept, auction)
    assert "bidding resumed" not in swept.log("auctioneer")


@pytest.mark.parametrize("restored", PARTIES)
@pytest.mark.parametrize("role", PARTIES)
@pytest.mark.parametrize("fault", ["kill", "cut"])
def test_a_fault_at_every_message_of_a_recovery(swept, restored, role, fault):
    expected = at_messages(role, SURVEY, RECOVERY[restored])
    if fault == "kill" and role == restored:
        expected |= faults.at_writes("adopt")
    auction = swept.open("lost", MARKET, **TERMS)
    swept.back_up(restored)
    auction.submit_all().close()
    outcome = swept.meeting_until(lambda: swept.signed("agent", "lost"))
    served, record = swept.served("lost"), swept.operator.record("lost")

    for _ in range(50):
        swept.kill(*{role, restored})
        swept.restore(restored)
        assert not swept.signed(restored, "lost")
        if restored != role:
            swept.start(restored)
        with faults.failing_everywhere(swept, role, fault) as passed:
            assert swept.meeting_until(lambda: swept.signed(restored, "lost")) == outcome
        assert Desk(swept.homes["agent"]).record("lost") == record
        if expected <= passed():
            break
    assert expected - passed() == set()
    swept.kill(role)
    swept.run(role)
    assert swept.served("lost") == served and swept.operator.record("lost") == record
    assert swept.erased()
