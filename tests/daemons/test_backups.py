"""Backups, the way back from one, and stores that were put back by hand."""

import shutil
import sqlite3
import stat
import time
from contextlib import closing

import pytest

from ppmcsa import RefusedError, generate_market
from tests.daemons.test_storage import spellings
from tests.markets import EXAMPLE
from tests.standing import Standing, cli, until

PARTIES = ("auctioneer", "agent")
either_party = pytest.mark.parametrize("role", PARTIES)


def command(standing, name, role, file, **options):
    return cli(name, file, "--config", standing.config(role), **options)


def copy_by_sqlite(standing, role):
    file = standing.folder / f"{role}.copy"
    with closing(sqlite3.connect(standing.homes[role].store_path)) as db:
        with closing(sqlite3.connect(file)) as copy:
            db.backup(copy)
        return file


def put_back_by_hand(standing, role, file):
    standing.kill(role)
    for path in (standing.folder / role).glob("store.db*"):
        path.unlink()
    shutil.copy(file, standing.homes[role].store_path)
    standing.start(role)


def no_keys(standing):
    return not any(map(standing.sealing_keys, PARTIES))


@either_party
def test_a_restore_keeps_what_had_ended_and_cancels_what_was_live(standing, role):
    standing.start()
    kept = standing.open("kept", EXAMPLE, security="active").submit_all().close()
    live = [
        standing.open(f"live-{n}", EXAMPLE, security=mode).submit_all()
        for n, mode in enumerate(("semi-honest", "active", "active"))
    ]
    file = standing.folder / "backup.db"
    for _ in range(2):  # As a nightly job does.
        command(standing, "backup", role, file)
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    keys = standing.sealing_keys(role)
    assert len(keys) == 3
    assert not any(each in file.read_bytes() for key in keys for each in spellings(key))
    since = live[2].close()
    later = standing.open("later", EXAMPLE, security="active").submit_all()

    assert "stop it first" in command(standing, "restore", role, file, status=1).stderr
    standing.kill(role)
    said = command(standing, "restore", role, file).stdout
    assert said.count("an outcome may exist") == 3
    assert standing.sealing_keys(role) == []
    assert list((standing.folder / role).glob("replaced-*/store.db-wal"))
    standing.start(role)

    until(lambda: no_keys(standing))
    assert standing.operator.outcome("kept") == kept
    assert standing.log(role).count("an outcome may exist") >= 3
    for auction in [*live[:2], later] if role == "agent" else live[:2]:
        until(lambda auction=auction: auction.status().state == "cancelled")
        with standing.gateway() as gateway, pytest.raises(RefusedError, match="outcome may exist"):
            gateway.outcome(auction.name)
        for sent in (auction.submissions["a"], auction.sealed("a", 2)):
            with pytest.raises(RefusedError, match="was cancelled"):
                auction.submit(sent)
    until(lambda: live[2].status().state == "cleared")
    assert standing.operator.outcome(live[2].name).signatures == since.signatures
    standing.open("next", EXAMPLE, security="active").submit_all().close()


def test_a_bad_file_is_refused_and_nothing_is_changed(standing, tmp_path):
    auction = standing.start().open("a", generate_market(5, 60)).submit_all()
    good, agents, bad = (tmp_path / name for name in ("good", "agents", "bad"))
    command(standing, "backup", "auctioneer", good)
    command(standing, "backup", "agent", agents)
    for taken in (agents, standing.config("agent"), standing.homes["auctioneer"].store_path):
        assert "choose another" in command(standing, "backup", "auctioneer", taken, status=2).stderr
    assert "has no store" in command(standing, "backup", "gateway", bad, status=2).stderr

    standing.kill("auctioneer")
    whole, half = good.read_bytes(), good.stat().st_size // 8192 * 4096
    for content, cause in (
        (b"", "no backup"),
        (agents.read_bytes(), "no backup"),
        (whole[:half], "cannot restore"),
        (whole[:half] + bytes(4096) + whole[half + 4096 :], "cannot restore"),
        (whole[:60] + (99).to_bytes(4) + whole[64:], "upgrade ppmcsa"),
    ):
        bad.write_bytes(content)
        assert cause in command(standing, "restore", "auctioneer", bad, status=2).stderr
    other = Standing(tmp_path / "other")
    assert "another auctioneer's" in command(other, "restore", "auctioneer", good, status=2).stderr
    standing.start("auctioneer")
    auction.close()
    auction.outcome()


def test_a_backup_copied_over_a_killed_daemons_store_is_refused(standing):
    auction = standing.start().open("a", generate_market(20, 280))
    store, backup = standing.homes["auctioneer"].store_path, standing.folder / "backup.db"
    command(standing, "backup", "auctioneer", backup)
    copy = copy_by_sqlite(standing, "auctioneer")
    auction.submit_all()
    standing.kill("auctioneer")
    for file in (backup, copy):
        shutil.copy(file, store)
        refusal = cli("auctioneer", "--config", standing.config("auctioneer"), status=1).stderr
        assert "`ppmcsa restore`" in refusal
    command(standing, "restore", "auctioneer", copy)
    standing.start("auctioneer")
    assert auction.status().state == "cancelled"


@either_party
@pytest.mark.parametrize("security", ["semi-honest", "active"])
def test_an_old_store_reopens_no_decided_auction_and_keeps_no_strangers_key(
    standing, role, security
):
    decided = standing.start().open("decided", EXAMPLE, security=security).submit_all()
    file = copy_by_sqlite(standing, role)
    decided.close()
    standing.open("later", security=security)
    put_back_by_hand(standing, role, file)
    with pytest.raises(RefusedError):
        decided.submit(decided.sealed("a", 2))
    until(lambda: no_keys(standing))
    until(lambda: {each.state for each in standing.operator.auctions()} <= {"cleared", "cancelled"})


def test_an_active_auction_with_neither_key_nor_lock_is_cancelled_at_start(standing):
    standing.start()
    for role in PARTIES:
        auction = standing.open(role, EXAMPLE, security="active").submit_all()
        standing.kill(*PARTIES)
        shutil.rmtree(standing.folder / role / "sealing")
        standing.start(role)
        assert "neither its sealing key nor its lock" in standing.log(role)
        standing.start(*set(PARTIES) - {role})
        until(lambda auction=auction: auction.status().state == "cancelled" and no_keys(standing))


def test_no_receipt_is_given_while_the_sealing_key_is_away(standing):
    auction = standing.start().open("a", EXAMPLE)
    (key,) = (standing.folder / "auctioneer" / "sealing").iterdir()
    away = key.rename(standing.folder / "away")
    with pytest.raises(RefusedError, match="sealing key is missing"):
        auction.submit_all()
    away.rename(key)
    auction.submit_all().close()
    auction.outcome()


def test_a_bid_waits_for_another_writer(standing):
    auction = standing.start().open("a", EXAMPLE)
    with closing(sqlite3.connect(standing.homes["auctioneer"].store_path)) as db:
        db.execute("UPDATE bidders SET revoked = revoked")
        with standing.gateway() as gateway:
            waiting = gateway.post("a", auction.submissions["a"])
            time.sleep(0.5)
            db.commit()
            assert waiting().bidder == "a"
