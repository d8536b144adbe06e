"""A party that holds the other's identity key gets no forged outcome stored or endorsed."""

import asyncio
import os
import re
import sqlite3
from contextlib import closing

import msgspec
import pytest
from msgspec.structs import replace

from ppmcsa import Bidder, Market, Parameters, RefusedError, Terms, VerificationError, clear_plainly
from ppmcsa.agent.store import AgentStore
from ppmcsa.link.custody import Endorse, Endorsed, Handover, Wanted
from ppmcsa.link.exchange import Countersign, Ping, Pong, Propose
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.protocol.shares import PARTIES
from ppmcsa.protocol.summary import Ledger
from ppmcsa.storage import handover
from ppmcsa.storage.dossier import Cleared, compile_dossier
from tests.active.altered import alter
from tests.active.test_admission import ask, connect
from tests.markets import EXAMPLE
from tests.outcomes.test_new_keys import repinned, replace_keys
from tests.outcomes.test_recovery import restore, trade
from tests.standing import until


def by_both(standing, signed):
    return Signatures(*(standing.homes[party].identity.sign(signed) for party in PARTIES))


def forged(standing, announcement, **fields):
    """A dossier in which nobody bid, signed with both parties' keys."""
    terms = announcement.terms
    outcome = clear_plainly(Market([], []), terms.parameters, name=terms.auction)
    stated = {"announcement": announcement.digest(), "counted": (), "publish": terms.publish}
    outcome = replace(outcome, **stated | fields)
    outcome = replace(outcome, signatures=by_both(standing, published.signed_bytes(outcome)))
    signed = SignedAnnouncement(announcement, by_both(standing, announcement.signed_bytes()))
    return compile_dossier(signed, outcome, None, [], [], standing.homes["auctioneer"].identity)


def renamed(announcement, name):
    return replace(announcement, terms=replace(announcement.terms, auction=name))


def give_to_the_agent(standing, dossier):
    async def give():
        async with await connect(standing) as channel:
            await channel.send(Handover(dossier.announcement))
            assert (await channel.receive(Wanted)).wanted
            await handover.give(channel, None, dossier)

    asyncio.run(give())


def plant_at_the_agent(standing, *dossiers):
    """As an agent would that has stolen the auctioneer's key."""
    standing.kill("agent")
    with closing(sqlite3.connect(standing.homes["agent"].store_path)) as db, db:
        for dossier in dossiers:
            nonce = dossier.announcement.announcement.nonce
            row = nonce, msgspec.msgpack.encode(dossier)
            db.execute("INSERT OR REPLACE INTO dossiers VALUES (?, ?)", row)
            db.execute("INSERT OR IGNORE INTO auctions (nonce) VALUES (?)", (nonce,))
            db.execute("UPDATE auctions SET state = 'countersigned' WHERE nonce = ?", (nonce,))
    standing.start("agent", altered=(alter, standing.folder / "notes", "giving_any_dossier"))


def forgeries(standing, role):
    counted = re.search(r"^ppmcsa_forgeries_total (\S+)", standing.metrics(role), re.MULTILINE)
    logged = re.findall(r"error \w+ +\[(\S+)\] forged outcome refused", standing.log(role))
    return float(counted[1]), sorted(logged)


def test_the_agent_takes_only_its_own_outcome_or_one_that_it_lacks(standing):
    standing.start("agent", "gateway")
    standing.start("auctioneer", altered=(alter, standing.folder / "notes", "never_handing_over"))
    decided = standing.open("decided", EXAMPLE).submit_all()
    decided.close()
    cancelled = standing.open("cancelled", EXAMPLE, security="active").submit_all()
    standing.operator.cancel("cancelled")
    live = standing.open("live", EXAMPLE, security="active").submit_all()
    before = standing.command("agent", "auction", "list", "--json").stdout

    for auction, why in (
        (live, "no outcome of this auction, which is open"),
        (cancelled, "no outcome of this auction, which is cancelled"),
        (decided, "another outcome"),
    ):
        true = auction.announcement
        for announcement, refusal in (
            (true, why),
            (renamed(true, "unheard-of"), "other terms"),
            (replace(true, nonce=os.urandom(32)), "another auction named"),
        ):
            with pytest.raises(RefusedError, match=refusal):
                give_to_the_agent(standing, forged(standing, announcement))
    assert forgeries(standing, "agent") == (9, ["cancelled", "decided", "live"])
    assert standing.command("agent", "auction", "list", "--json").stdout == before

    # An outcome may not name another auction than its announcement does, and so wipe that book.
    unknown = replace(renamed(live.announcement, "unknown"), nonce=os.urandom(32))
    with pytest.raises(RefusedError, match="not of one auction"):
        give_to_the_agent(standing, forged(standing, unknown, auction="live"))
    with pytest.raises(RefusedError, match="no key that signed this result has been replaced"):
        asyncio.run(ask(standing, Endorse(decided.announcement.nonce), Endorsed))

    standing.restart("auctioneer")
    until(lambda: "outcome countersigned" in standing.log("agent"))
    with pytest.raises(RefusedError, match="another outcome"):
        give_to_the_agent(standing, forged(standing, decided.announcement))
    live.close()
    live.outcome()


def test_the_agent_takes_no_other_summary_of_its_own_outcome(running):
    auction = running.open("salted", EXAMPLE, publish="totals").submit_all()
    auction.close()
    with AgentStore.inspected(running.homes["agent"].store_path) as store:
        true = store.dossier(auction.announcement.nonce)
    outcome, salts = Cleared.read(true).settlement.outcome, [os.urandom(32) for _ in range(10)]
    signatures = by_both(running, Ledger.salted(outcome, [], salts).summary.signed_bytes())
    with pytest.raises(RefusedError, match="another outcome"):
        give_to_the_agent(
            running, replace(true, salts=b"".join(salts), summary_signatures=signatures)
        )
    give_to_the_agent(running, true)
    assert forgeries(running, "agent") == (1, ["salted"])


def test_the_auctioneer_takes_only_an_outcome_that_it_lacks(standing):
    standing.start().open("cleared", EXAMPLE).submit_all().close()
    cancelled, live = (standing.open(name, EXAMPLE) for name in ("cancelled", "live"))
    standing.operator.cancel("cancelled")
    with standing.gateway() as gateway:
        twin = replace(gateway.notice("cleared").announcement, nonce=os.urandom(32))
    usurper = renamed(standing.open("usurped", EXAMPLE).announcement, "unheard-of")
    lacking = replace(renamed(twin, "lacking"), nonce=os.urandom(32))
    before = standing.operator.auctions()
    false = live.announcement, cancelled.announcement, twin, usurper, lacking
    plant_at_the_agent(standing, *(forged(standing, each) for each in false))
    standing.operator.peers()
    until(lambda: "outcomes not recovered count=4" in standing.log("auctioneer"))
    assert forgeries(standing, "auctioneer") == (4, ["cancelled", "cleared", "live", "usurped"])
    *rest, recovered = standing.operator.auctions()
    assert rest == before and recovered.terms.auction == "lacking"


@pytest.mark.parametrize("role", PARTIES)
def test_a_recovered_outcome_is_never_endorsed(standing, role):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    for name in ("computed", "recovered"):
        standing.command(role, "backup", standing.folder / "backup.db")
        trade(standing, name, seller, buyer, security="active")
        standing.operator.close(name)
    restore(standing, role, standing.folder / "backup.db")
    until(lambda: "outcome recovered" in standing.log(role))

    replace_keys(standing, role)
    until(lambda: "outcomes not endorsed count=1" in standing.log("auctioneer"))
    for party in PARTIES:
        assert re.findall(r"\[(\S+)\] outcome endorsed", standing.log(party)) == ["computed"]
    bidder = Bidder(repinned(standing, "buyer"))
    assert bidder.result("computed").you.amount == 12
    with pytest.raises(VerificationError, match="that key was replaced"):
        bidder.result("recovered")


def test_a_forged_dossier_that_an_earlier_release_stored_is_not_endorsed(standing):
    auction = standing.start().open("a", EXAMPLE).submit_all()
    auction.close()
    plant_at_the_agent(standing, forged(standing, auction.announcement))
    replace_keys(standing, "agent")
    until(lambda: "outcomes not endorsed" in standing.log("auctioneer"))
    assert forgeries(standing, "agent") == (1, ["a"])
    standing.command("agent", "auction", "export", "a", standing.folder / "a.json", status=1)
    assert "3 channels traded" in standing.command("agent", "auction", "show", "a").stdout


def test_an_opening_that_failed_makes_no_forgery_of_the_next_one(standing):
    terms, nonce = Terms(auction="a", parameters=Parameters(), security="active"), os.urandom(32)
    standing.start()
    asyncio.run(ask(standing, Propose(terms, nonce, nonce), Countersign))
    asyncio.run(ask(standing, Ping([nonce]), Pong))
    auction = standing.open("a", EXAMPLE, security="active").submit_all()
    standing.command("agent", "backup", standing.folder / "backup.db")
    auction.close()
    restore(standing, "agent", standing.folder / "backup.db")
    standing.operator.peers()
    until(lambda: "outcome recovered" in standing.log("agent"))
    assert forgeries(standing, "agent") == (0, [])


def test_a_dossier_holds_nothing_that_no_signature_covers(running):
    home = running.homes["agent"]
    dossiers = {}
    for publish in ("all", "totals"):
        auction = running.open(f"junk-{publish}", EXAMPLE, publish=publish)
        for name in "ab":  # Their shares do not open, so the summary lists two as excluded.
            broken = replace(auction.submissions[name], agent_share=bytes(56))
            auction.submissions[name] = auction.signed(broken)
        auction.submit_all().close()
        with AgentStore.inspected(home.store_path) as store:
            dossiers[publish] = store.dossier(auction.announcement.nonce)
        Cleared.verified(dossiers[publish], home.pins)
    whole, totals = dossiers.values()
    for junk in (
        replace(whole, salts=bytes(32)),
        replace(whole, excluded=bytes(32)),
        replace(whole, summary_signatures=totals.summary_signatures),
        replace(totals, excluded=totals.excluded[32:] + totals.excluded[:32]),
    ):
        with pytest.raises(VerificationError, match="no signature covers"):
            Cleared.verified(junk, home.pins)
