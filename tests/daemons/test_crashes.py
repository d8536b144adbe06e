"""kill -9, cut links and silent peers, at exact points of the protocol."""

import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import pytest

from ppmcsa.errors import Error, LinkError, RefusedError
from ppmcsa.link.exchange import Clear, Decision, OutputLabels, Plan, Start, Tables, Toss
from ppmcsa.market.workload import generate_market
from tests.markets import EXAMPLE
from tests.standing import cli, until

MARKET = generate_market(30, 150)


def stopped_at(standing, tap, message, nth=1):
    """An auction that is clearing. If in its tables, those are 30 MB: more than buffers hold."""
    market = MARKET if message is Tables else EXAMPLE
    auction = standing.start().open("a", market, circuit="original").submit_all()
    tap.stop_at(message, nth)
    auction.close_and_leave()
    assert tap.stopped.wait(60)
    return auction


def stored_outcomes(standing, role):
    query = {
        "agent": "SELECT count(outcome) FROM auctions",
        "auctioneer": "SELECT count(*) FROM outcomes",
    }
    with closing(sqlite3.connect(standing.homes[role].store_path)) as store:
        return store.execute(query[role]).fetchone()[0]


@pytest.mark.parametrize("role", ["gateway", "auctioneer", "agent"])
def test_a_kill_during_intake_loses_no_receipted_submission(standing, role):
    auction = standing.start().open("a", MARKET)
    receipts, halfway = {}, threading.Event()

    def submit(submissions):
        with standing.gateway() as gateway:
            for submission in submissions:
                with suppress(LinkError):
                    receipts[submission.bidder] = gateway.submit("a", submission)
                if len(receipts) >= 60:
                    halfway.set()

    with ThreadPoolExecutor(8) as pool:
        sending = pool.map(submit, (list(auction.submissions.values())[n::8] for n in range(8)))
        assert halfway.wait(60)
        standing.kill(role)
        before = dict(receipts)
        standing.start(role)
        list(sending)
    auction.close_and_leave()
    until(lambda: auction.status().state == "cleared")
    counted = dict(standing.operator.outcome("a").counted)
    assert 60 <= len(before) < len(auction.submissions)
    assert all(counted[bidder] == receipt.submission for bidder, receipt in receipts.items())


@pytest.mark.parametrize("role", ["auctioneer", "agent"])
@pytest.mark.parametrize(
    ("message", "nth", "runs"),
    [(Tables, 3, 2), (OutputLabels, 1, 2), (Decision, 1, 1)],
    ids=["mid-stream", "labels in flight", "between the signatures"],
)
def test_a_kill_while_clearing_ends_in_one_outcome(standing, tap, role, message, nth, runs):
    auction = stopped_at(standing, tap, message, nth)
    assert stored_outcomes(standing, "agent") == (message is Decision)
    assert stored_outcomes(standing, "auctioneer") == 0
    standing.kill(role)
    tap.cut()
    standing.start(role)

    assert auction.outcome().stats.attempts >= 2
    assert stored_outcomes(standing, "agent") == stored_outcomes(standing, "auctioneer") == 1
    assert len(tap.seen(Start)) == runs
    assert len({tuple(decision) for decision in tap.seen(Decision)}) == 1
    assert standing.sealing_keys("agent") == standing.sealing_keys("auctioneer") == []


def test_sigterm_mid_stream_stops_both_parties_cleanly(standing, tap):
    auction = stopped_at(standing, tap, Tables, 3)
    for role in ("auctioneer", "agent"):
        with standing.processes.pop(role) as process:
            process.terminate()
            assert process.wait(30) == 0
        assert standing.log(role).endswith(" stopped\n")
    standing.start("agent", "auctioneer")
    auction.outcome()


def test_clearing_needs_no_gateway(standing):
    auction = standing.start().open("a", EXAMPLE).submit_all()
    standing.kill("gateway")
    outcome = auction.close()
    standing.start("gateway")
    with standing.gateway() as gateway:
        assert gateway.outcome("a") == outcome == auction.outcome()


def test_a_retry_after_a_cut_keeps_its_inputs_and_takes_fresh_randomness(standing, tap):
    auction = stopped_at(standing, tap, Tables, 3)
    first_chunk = tap.seen(Tables)[0][0]
    tap.cut()
    assert auction.outcome().stats.attempts == 2

    (_, run, commitment, offer, entries, _), again = tap.seen(Clear)
    assert (again[2], again[4]) == (commitment, entries)
    assert again[1] != run
    assert again[3] != offer
    assert tap.seen(Plan)[0] == tap.seen(Plan)[1]
    assert tap.seen(Toss)[0][0] == tap.seen(Toss)[1][0]
    assert set(tap.seen(Start)[0][:2]).isdisjoint(tap.seen(Start)[1][:2])
    assert [chunk[:32] for (chunk,) in tap.seen(Tables)].count(first_chunk[:32]) == 1


def test_a_silent_peer_meets_a_deadline(standing, tap):
    standing.configure("auctioneer", limits={"silence_seconds": 2})
    standing.configure("agent", limits={"silence_seconds": 2})
    standing.configure("gateway", limits={"silence_seconds": 2})
    assert stopped_at(standing, tap, Tables, 3).outcome().stats.attempts >= 2
    assert "the agent was silent for 2 s" in standing.log("auctioneer")


def test_an_absent_agent_is_retried_with_back_off_and_the_status_says_why(standing):
    standing.configure("auctioneer", limits={"retry_seconds": 2}, log_format="json")
    auction = standing.start().open("a", EXAMPLE).submit_all()
    standing.kill("agent")
    with pytest.raises(Error, match=r"still clearing .cannot reach the agent.*connection refused"):
        auction.close(timeout=2)
    config = ["--config", standing.config("operator")]
    assert "cannot reach the agent" in cli("auction", "show", "a", *config).stdout
    assert "the agent is not ready" in cli("status", *config, status=1).stderr
    assert "cannot reach the agent" in standing.obstacle("auctioneer")
    assert "cannot reach the agent" in cli("auction", "open", "b", *config, status=1).stderr

    def pauses():
        return [e["retry_seconds"] for e in standing.events("auctioneer") if "retry_seconds" in e]

    until(lambda: len(pauses()) >= 4)
    assert pauses()[:4] == [0.5, 1, 2, 2]
    standing.start("agent")
    auction.outcome()


def test_a_decided_run_is_finished_even_without_the_auctioneers_sealing_key(standing, tap):
    auction = stopped_at(standing, tap, Decision)
    (key,) = (standing.folder / "auctioneer" / "sealing").iterdir()
    key.write_bytes(b"damaged")
    tap.cut()
    auction.outcome()


def test_once_the_agent_may_know_the_outcome_only_force_cancels(standing, tap):
    auction = stopped_at(standing, tap, OutputLabels)
    standing.kill("agent")
    tap.cut()
    with pytest.raises(RefusedError, match="--force"):
        standing.operator.cancel("a")
    cli("auction", "cancel", "a", "--force", "--config", standing.config("operator"))
    assert auction.status().state == "cancelled"
    assert standing.sealing_keys("auctioneer") == []
