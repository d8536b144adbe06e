"""Each party's table of states, the reasons' codes, and how released stores come to have both."""

import re
import sqlite3
from contextlib import closing
from typing import get_args

import pytest

from ppmcsa import Error, RefusedError, generate_market
from ppmcsa.agent.store import life_cycle as agents
from ppmcsa.auctioneer.clearing.attempts import TooEarlyError, _ending
from ppmcsa.auctioneer.store import life_cycle as auctioneers
from ppmcsa.daemon.listener import refusal
from ppmcsa.link.endings import REASONS
from ppmcsa.link.frames import Refusal
from ppmcsa.link.released import released_may_know, released_reason
from ppmcsa.protocol.shares import PARTIES
from tests.conftest import ROOT
from tests.markets import EXAMPLE
from tests.standing import until


@pytest.mark.parametrize("module", [agents, auctioneers])
def test_only_a_lost_auction_is_recovered_and_no_final_state_is_live_again(module):
    table = module.LIFE_CYCLE
    assert set(table) == set(get_args(module.State)) >= {e.state for e in REASONS.values()}
    assert {"open"}.union(*(rule.may_become for rule in table.values())) == set(table)
    assert [state for state in table if "recovered" in table[state].may_become] == ["lost"]
    for state in set(table) - {"open", "clearing"}:
        assert all(table[later].shown_as == "cleared" for later in table[state].may_become)


def test_no_state_is_written_but_through_the_table():
    writes = r"UPDATE auctions SET (?:(?!WHERE).)*\bstate =|INTO auctions \([^)]*\bstate\b"
    found = {p.name for p in ROOT.glob("ppmcsa/**/*.py") if re.search(writes, p.read_text(), re.S)}
    assert found == {"life_cycle.py", "schema.py"}


def test_the_released_sentences_are_pinned():
    lost = "; an outcome may exist; a party may know the outcome"
    for sentence, reason in {
        "the agent's operator cancelled it": "cancelled-by-agent",
        "the agent's operator cancelled it; a party may know the outcome": "cancelled-by-agent",
        "by the agent's clock the deadline has not come": "too-early",
        "the circuit is over the agent's budget of 9 AND gates; open another": "over-budget",
        f"the agent was restored from a backup, and later receipts are gone{lost}": "restored",
        f"the auctioneer was restored from a backup, and later receipts are gone{lost}": "restored",
        f"the agent has neither its sealing key nor its lock{lost}": "secrets-missing",
        f"the auctioneer has neither its sealing key nor its lock{lost}": "secrets-missing",
        f"the agent's store is older than its lock{lost}": "older-than-lock",
        'the agent says "the auctioneer was restored from a backup"': None,
        None: None,
    }.items():
        assert released_reason(sentence) == reason
        assert released_may_know(sentence) == ("may know" in (sentence or ""))


def test_rewording_a_reason_changes_nothing_for_any_peer():
    def heard(code):
        sent = refusal(RefusedError(code, "in other words"))
        return sent, RefusedError(sent.code, sent.detail)

    sent, early = heard("too-early")
    assert sent == Refusal("unavailable", "by the agent's clock the deadline has not come")
    with pytest.raises(TooEarlyError):
        _ending(early)
    assert heard("cancelled-by-agent")[0].detail.startswith("the agent's operator cancelled it")
    for code, on_the_link, state in (
        ("cancelled-by-agent", "no-outcome", "cancelled"),
        ("over-budget", "no-outcome", "refused"),
        ("restored", "lost", "cancelled"),  # No word of the agent's makes the auctioneer lose one.
        ("halted-books", "halted-books", "halted"),
    ):
        sent, received = heard(code)
        assert (sent.code, _ending(received).state) == (on_the_link, state)


@pytest.mark.sweep
@pytest.mark.parametrize("release", [3], indirect=True)
def test_a_released_store_gets_the_right_state_for_each_auction(release, standing):
    def old(role, *arguments):
        return standing.command(role, *arguments, release=release.folder).stdout

    def states(role):
        with closing(sqlite3.connect(standing.homes[role].store_path)) as db:
            return dict(db.execute("SELECT name, state FROM auctions WHERE name IS NOT NULL"))

    standing.configure("agent", limits={"gate_budget": 200_000})
    standing.start(release=release.folder)
    for role in PARTIES:
        standing.open(f"lost-by-{role}", EXAMPLE)
        old(role, "backup", backup := standing.folder / f"{role}.db")
        standing.open(f"back-at-{role}", EXAMPLE).submit_all().close()
        standing.kill(role)
        old(role, "restore", backup)
        standing.start(role, release=release.folder)
        until(lambda role=role: "outcome recovered" in standing.log(role))
        until(lambda: not any(map(standing.sealing_keys, PARTIES)))
    with pytest.raises(Error, match="budget"):
        standing.open("large", generate_market(100, 900)).submit_all().close()
    for name, role in (("by-agent", "agent"), ("by-operator", "operator")):
        standing.open(name, EXAMPLE)
        old(role, "auction", "cancel", name)
    standing.kill("agent")
    standing.start("agent", release=release.folder)
    live = standing.open("live", EXAMPLE, security="active").submit_all()
    until(lambda: standing.operator.show("by-agent").state == "cancelled")
    before = [old(role, "auction", "list", "--json") for role in ("operator", "agent")]
    standing.kill()
    standing.start()

    alike = {
        "large": "refused",
        "by-agent": "cancelled",
        "by-operator": "cancelled",
        "live": "open",
    }
    for role, peer, computed in (*PARTIES, "cleared"), (*PARTIES[::-1], "countersigned"):
        assert states(role) == alike | {
            f"lost-by-{role}": "lost",
            f"lost-by-{peer}": "cancelled",
            f"back-at-{role}": "recovered",
            f"back-at-{peer}": computed,
        }
    after = [standing.command(r, "auction", "list", "--json").stdout for r in ("operator", "agent")]
    assert [each.replace('"recovered from the auctioneer"', "null") for each in after] == before
    live.close()
    live.outcome()
