"""One party runs altered code. No false outcome is signed, where semi-honestly one would be."""

import dataclasses
import sqlite3
import time
from contextlib import closing

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from msgspec.structs import replace

from ppmcsa import Buyer, Market, Parameters, RefusedError, Seller, clear_plainly
from ppmcsa.garbling import bound
from ppmcsa.link.endings import CAUSES, MAY_KNOW
from ppmcsa.protocol.shares import PARTIES
from ppmcsa.protocol.submission import offer, sign, withdrawal
from tests.markets import EXAMPLE, results
from tests.standing import cli, until

as_auctioneer = pytest.mark.parametrize("duel", ["auctioneer"], indirect=True)
as_agent = pytest.mark.parametrize("duel", ["agent"], indirect=True)


def signed_outcomes(duel, role, auction):
    query = {
        "agent": "SELECT count(*) FROM auctions WHERE name = ? AND decision IS NOT NULL",
        "auctioneer": "SELECT count(*) FROM outcomes WHERE auction = ?",
    }
    with closing(sqlite3.connect(duel.homes[role].store_path)) as store:
        return store.execute(query[role], (auction.name,)).fetchone()[0]


def assert_halts(duel, auction, cause):
    with pytest.raises(RefusedError, match=f"was halted: {CAUSES[cause]}"):
        auction.close()
    with duel.gateway() as gateway:
        notice = gateway.notice(auction.name)
    assert notice.state == auction.status().state == "halted"
    assert (MAY_KNOW in notice.reason) == (cause == "results")
    until(lambda: not any(map(duel.sealing_keys, PARTIES)))  # Erasure is each party's last step.
    for role in PARTIES:
        (error,) = (e for e in duel.events_of(role, auction) if e["level"] == "error")
        assert (error["cause"], error["why"]) == (cause, notice.reason)
        assert "before you hold another auction" in error["remedy"]
        assert f'ppmcsa_halts_total{{cause="{cause}"}} 0.0' not in duel.metrics(role)
    assert signed_outcomes(duel, duel.honest, auction) == 0
    assert duel.notes(duel.honest, "settled") == []


def is_false(outcome, market=EXAMPLE):
    return results(outcome) != results(clear_plainly(market, outcome.parameters, draw=outcome.draw))


@pytest.mark.parametrize(
    ("cheat", "cause", "works_semi_honestly_as"),
    [
        ("shares_in_its_own_circuit", "results", ()),
        ("shares_in_the_peers_circuit", "results", ()),
        ("shares_in_both_circuits", "results", PARTIES),
        ("a_flipped_output", "results", ["agent"]),
        ("a_decode_with_swapped_values", "results", ()),
        ("an_uneven_matrix", "transfer", ()),
        ("dropping_a_submission", "books", ["auctioneer"]),
        ("forging_a_withdrawal", "books", ["auctioneer"]),
        ("other_groups", "groups", ["auctioneer"]),
        ("other_groups_unannounced", "results", ()),
        ("another_draw_in_a_second_attempt", "draw", ()),
    ],
)
def test_a_cheat_halts_the_auction(duel, cheat, cause, works_semi_honestly_as):
    duel.cheats(cheat)
    assert_halts(duel, duel.auction().submit_all(), cause)
    if duel.cheat in works_semi_honestly_as:
        assert is_false(duel.auction(security="semi-honest").submit_all().close())


@pytest.mark.parametrize("cheat", ["a_flipped_output", "shares_in_both_circuits"])
def test_a_cheat_halts_a_clock_auction_too(duel, cheat):
    duel.cheats(cheat)
    auction = duel.auction(parameters=Parameters(mechanism="clock"))
    assert_halts(duel, auction.submit_all(), "results")


@pytest.mark.parametrize(
    ("cheat", "cause"),
    [("rolling_a_submission_back", "books"), ("rolling_back_behind_a_true_book", "results")],
)
def test_a_receipted_submission_is_not_rolled_back(duel, cheat, cause):
    def raised(auction):
        auction.submit_all().submit(
            offer(Seller("s3", 11, 2), auction.announcement, 2, auction.keys["s3"])
        )
        return auction

    duel.cheats(cheat)
    assert_halts(duel, raised(duel.auction()), cause)
    if (duel.cheat, cause) == ("auctioneer", "books"):
        assert raised(duel.auction(security="semi-honest")).close().seller_price == 12


def test_a_circuit_that_spells_out_a_bid_shows_it_to_nobody(duel):
    secret, (a, *others) = 1_234_567_891, EXAMPLE.buyers
    market = Market(EXAMPLE.sellers, [dataclasses.replace(a, bid=secret), *others])
    duel.cheats("a_circuit_that_spells_out_a_bid")
    assert_halts(duel, duel.auction(market, parameters=Parameters(bits=32)).submit_all(), "results")
    for role in duel.processes:
        seen = duel.on_disk(role) + (duel.log(role) + duel.metrics(role)).encode()
        assert str(secret).encode() not in seen
    if duel.cheat == "agent":
        auction = duel.auction(market, "semi-honest", parameters=Parameters(bits=32))
        assert secret in [buyer.price for buyer in auction.submit_all().close().buyers]


def test_until_its_tag_a_party_acts_the_same_on_wrong_tables_labels_and_hashes(duel):
    def conduct(auction):
        sent = [(note["kind"], note["size"]) for note in duel.notes(duel.honest, "sent")]
        last = {"agent": "DecodeAndTag", "auctioneer": "Decode"}[duel.honest]
        events = [e for e in duel.events_of(duel.honest, auction) if e["phase"]]
        lines = [(e["event"], sorted(e)) for e in events if not e["phase"].startswith("I/")]
        locked = next(at for at, (event, _) in enumerate(lines) if event.startswith("locked"))
        duel.forget_notes()
        return sent[: [kind for kind, _ in sent].index(last) + 1], sorted(lines[: locked + 1])

    duel.cheats()
    (auction := duel.auction().submit_all()).close()
    honestly = conduct(auction)
    for cheat in ("corrupt_tables", "corrupt_labels", "a_corrupt_decode"):
        duel.cheats(cheat)
        assert_halts(duel, auction := duel.auction().submit_all(), "results")
        assert conduct(auction) == honestly


def test_a_false_tag_is_final_and_the_commands_say_so(duel):
    duel.cheats("a_false_tag")
    auction, config = duel.auction().submit_all(), ["--config", duel.config("operator")]
    assert MAY_KNOW in cli("auction", "close", auction.name, *config, status=1).stderr
    assert '"state": "halted"' in cli("auction", "show", auction.name, "--json", *config).stdout
    assert "is halted" in cli("auction", "cancel", auction.name, *config, status=1).stderr
    duel.cheats()
    duel.run_as(duel.honest, "observed")
    with pytest.raises(RefusedError, match="was halted"):
        auction.close()
    assert auction.status().attempts == 1
    assert signed_outcomes(duel, duel.honest, auction) == 0


@as_auctioneer
def test_semi_honestly_an_uneven_matrix_tests_a_guess_at_the_offset_unpunished(duel):
    duel.cheats("a_guess_at_two_bits_of_the_offset")
    (auction := duel.auction(security="semi-honest").submit_all()).close()
    auction.outcome()
    *wrong, right = [
        bytes.fromhex(note["offset"])[0] >> 5 & 3 for note in duel.notes("agent", "garbled")
    ]
    assert right == 0
    assert all(wrong)


def test_a_bidder_of_its_own_does_not_give_it_the_offset(duel):
    def labels(text):
        return np.frombuffer(bytes.fromhex(text), "<u8").reshape(-1, 2)

    duel.cheats("keeping_its_rows")
    market = Market([Seller("own", 5, 1)], [Buyer("victim", (0, 0), 9, 1)])
    auction = duel.auction(market).submit_all()
    sent, terms = auction.submissions["own"], auction.announcement.terms
    key = X25519PrivateKey.from_private_bytes(duel.sealing_keys(duel.honest)[0])
    made = sent.open(terms, sent.announcement, duel.honest, key).peer_keys  # As the bidder knows.
    zero, one = labels(made.hex()).reshape(16, 2, 2).swapaxes(0, 1)
    auction.close()

    ((held,), (secrets,)) = duel.notes(duel.cheat, "rows"), duel.notes(duel.honest, "bound")
    rows, corrections = labels(held["rows"])[:16], labels(held["corrections"])[:16]
    own = np.frombuffer(bytes.fromhex(held["own"]), np.bool_)[:16, None]

    def wires_that_give_the_offset(first, second):
        hashes = (bound._hash(bytes.fromhex(held["key"]), x) for x in (first ^ zero, second ^ one))
        found = corrections ^ next(hashes) ^ next(hashes)
        return (found == labels(secrets["offset"])).all(axis=1).sum()

    nothing, ot_offset = np.zeros_like(rows), labels(secrets["ot_offset"])
    assert wires_that_give_the_offset(rows ^ own * ot_offset, rows ^ ~own * ot_offset) == 16
    assert wires_that_give_the_offset(rows, rows) == 0
    assert wires_that_give_the_offset(nothing, nothing) == 0


def test_every_attempt_has_fresh_offsets_keys_and_base_transfers(duel):
    duel.cheats("a_second_attempt")
    auction = duel.auction().submit_all()
    assert auction.close().stats.attempts == 2
    duel.cheats()
    duel.auction().submit_all().close()
    made = duel.notes(duel.honest, "bound")
    values = [note[name] for note in made for name in ("key", "ot_offset", "offset")]
    values += [note["key"] for note in duel.notes(duel.honest, "garbled")]
    values += [n["digest"] for n in duel.notes(duel.honest, "sent") if n["kind"] == "Offer"]
    assert len(made) >= 2
    assert len(set(values)) == len(values)


@pytest.mark.parametrize("security", ["active", "semi-honest"])
def test_base_transfers_made_ahead_serve_the_first_attempt_alone(duel, security):
    def made():
        return len(duel.notes(duel.honest, "base transfers"))

    duel.cheats()
    auction = duel.auction(security=security).submit_all()
    each = 2 if security == "active" else 1
    until(lambda: made() == each)
    assert auction.close().stats.attempts == 1
    assert made() == each

    duel.cheats("a_second_attempt")
    auction = duel.auction(security=security).submit_all()
    until(lambda: made() == 2 * each)
    assert auction.close().stats.attempts == 2
    assert made() == 3 * each
    auction.outcome()


@as_auctioneer
def test_the_agent_admits_no_forged_withdrawal_and_no_swapped_key(duel):
    duel.cheats("taking_any_key")
    forger = Ed25519PrivateKey.generate()

    def forgeries(auction):
        announcement = auction.announcement
        yield sign(auction.withdrawal("s3", 2), forger)
        yield withdrawal("s3", announcement, 3, forger)
        yield offer(Seller("s3", 11, 2), announcement, 4, forger)

    auction = duel.auction().submit_all()
    for forged in forgeries(auction):
        with pytest.raises(RefusedError, match="the agent") as refusal:
            auction.submit(forged)
        assert refusal.value.code == "bad-signature"
    auction.close()
    auction.outcome()

    auction = duel.auction(security="semi-honest").submit_all()
    for forged in forgeries(auction):
        auction.submit(forged)
    assert auction.close().seller_price == 11


@as_agent
def test_the_auctioneer_forwards_no_forgery_for_an_agent_to_admit(duel):
    duel.cheats("taking_any_key")
    auction, forger = duel.auction().submit_all(), Ed25519PrivateKey.generate()
    claiming = sign(
        replace(auction.sealed("s3", 2), key=forger.public_key().public_bytes_raw()), forger
    )
    for forged in (withdrawal("s3", auction.announcement, 2, forger), claiming):
        with pytest.raises(RefusedError, match="not by the key enrolled"):
            auction.submit(forged)
    auction.close()
    auction.outcome()


@as_auctioneer
def test_a_roster_holds_an_id_to_its_key_before_any_receipt(duel):
    duel.cheats("taking_any_key")
    auction, forger = duel.auction(), Ed25519PrivateKey.generate()
    rows = [f"{name},{k.public_key().public_bytes_raw().hex()}" for name, k in auction.keys.items()]
    roster, config = duel.folder / "agent" / "roster.csv", duel.config("agent").read_text()
    roster.write_text("\n".join(["id,key", *rows[:-1]]))
    duel.configure("agent", roster="roster.csv", require_active=True)
    try:
        duel.run_as("agent", "observed")
        with pytest.raises(RefusedError, match="roster has another key"):
            auction.submit(offer(Seller("s3", 11, 2), auction.announcement, 1, forger))
        with pytest.raises(RefusedError, match="not on the agent's roster"):
            auction.submit(auction.submissions["f"])
        roster.write_text("\n".join(["id,key", *rows]))
        auction.submissions["f"] = auction.sealed("f", 2)
        auction.submit(auction.submissions["f"])
        roster.write_text("id,key\ns1,half-saved")
        auction.submit_all().close()
        auction.outcome()
        assert "the last good one stays" in duel.log("agent")
        with pytest.raises(RefusedError, match="active auctions only"):
            duel.auction(security="semi-honest")
    finally:
        duel.config("agent").write_text(config)
        duel.run_as("agent", "observed")


def failure(auction, text):
    auction.close_and_leave()
    until(lambda: text in (auction.status().reason or ""))


@as_auctioneer
def test_the_agent_does_not_close_before_the_deadline(duel):
    duel.cheats()
    deadline = {"closes_at": int(time.time()) + 3600}
    auction, paper = (duel.auction(security=s, **deadline) for s in ("active", "semi-honest"))
    auction.submit_all()
    paper.submit_all()
    duel.cheats("a_clock_a_day_ahead")
    failure(auction, "the deadline has not come")
    assert "Closed" not in duel.sent("agent")
    paper.outcome()


@as_agent
def test_the_auctioneer_does_not_close_early_and_the_agent_admits_nothing_late(duel):
    duel.cheats()
    auction = duel.auction(closes_at=int(time.time()) + 3600).submit_all()
    with pytest.raises(RefusedError, match="cannot close before its deadline"):
        auction.close()
    assert auction.status().state == "open"
    duel.cheats("a_clock_a_day_ahead")
    with pytest.raises(RefusedError, match="has closed at the agent"):
        auction.submit(auction.sealed("a", 2))
    assert auction.submit(auction.submissions["a"]).agent_signature


@as_auctioneer
def test_an_active_auction_is_not_cleared_by_the_papers_protocol(duel):
    duel.cheats("the_papers_protocol")
    failure(duel.auction().submit_all(), "this auction is not semi-honest")
    assert duel.sent("agent") == []


def locked(duel, auction=None):
    """An auction in which the cheat has had the honest party's commitments."""
    duel.cheats("leaving_after_the_lock")
    auction = auction or duel.auction().submit_all()
    auction.close_and_leave()
    until(
        lambda: {"Decode", "DecodeAndTag"} & set(duel.sent(duel.honest)) and auction.status().reason
    )
    return auction


@as_auctioneer
def test_a_locked_agent_takes_no_second_run_and_no_second_decode(duel):
    auction = locked(duel)
    for cheat, refusal in (
        ("asking_for_a_second_run", "runs this auction no more"),
        ("sending_a_second_decode", "takes no other Decode"),
    ):
        duel.run_as("agent", "observed")
        duel.cheats(cheat)
        failure(auction, refusal)
    duel.cheats()
    auction.outcome()
    sent = duel.notes("agent", "sent")
    assert len({note["digest"] for note in sent if note["kind"] == "DecodeAndTag"}) == 1
    assert duel.sent("agent").count("Closed") == 1


@as_agent
def test_a_locked_auctioneer_only_repeats_itself(duel):
    auction = locked(duel)
    for cheat, repeated in (
        ("offering_a_second_run", "Decode"),
        ("sending_a_second_decode", "Tag"),
    ):
        duel.cheats(cheat)
        failure(auction, "out of order")
        duel.run_as("auctioneer", "observed")
        before = duel.sent("auctioneer").count(repeated)
        until(lambda: duel.sent("auctioneer").count(repeated) > before + 1)  # noqa: B023
    duel.cheats()
    auction.outcome()
    sent = duel.sent("auctioneer")
    assert set(sent[sent.index("Decode") :]) == {"Decode", "Tag"}
    assert set(sent[sent.index("Tag") :]) == {"Tag"}
    notes = duel.notes("auctioneer", "sent")
    assert len({note["digest"] for note in notes if note["kind"] in ("Decode", "Tag")}) == 2


def test_walking_away_after_a_lock_is_told_at_the_gateway_and_in_both_logs(duel):
    auction = locked(duel)
    (offset,) = {bytes.fromhex(note["offset"]) for note in duel.notes(duel.honest, "bound")}
    folder, backup = duel.folder / duel.honest / "sealing", duel.folder / "backup.db"
    kept = {path: path.read_bytes() for path in folder.iterdir()}
    assert ".key" not in {path.suffix for path in kept}
    assert any(offset in content for content in kept.values())
    cli("backup", backup, "--config", duel.config(duel.honest))
    assert offset not in backup.read_bytes()
    assert offset.hex() not in backup.read_text("latin-1") + duel.log(duel.honest)

    with pytest.raises(RefusedError, match="--force"):
        duel.operator.cancel(auction.name)
    duel.operator.cancel(auction.name, force=True)
    with duel.gateway() as gateway, pytest.raises(RefusedError, match=MAY_KNOW):
        gateway.outcome(auction.name)
    until(lambda: not any(map(duel.sealing_keys, PARTIES)))
    for role in PARTIES:
        assert any(MAY_KNOW in e.get("why", "") for e in duel.events_of(role, auction))
    assert offset not in duel.on_disk(duel.honest)

    for path, content in kept.items():  # A lock never overrides a final state.
        path.write_bytes(content)
    duel.run_as(duel.honest, "observed")
    assert duel.sealing_keys(duel.honest) == []
    assert auction.status().state == "cancelled"


@as_auctioneer
def test_a_cancel_that_wins_the_race_leaves_no_lock(duel):
    duel.cheats("observed", "cancelled_just_before_the_lock")
    with pytest.raises(RefusedError, match="was cancelled"):
        duel.auction().submit_all().close()
    assert "Inputs" in duel.sent("auctioneer")
    assert "Decode" not in duel.sent("auctioneer")
