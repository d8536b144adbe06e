"""What a restore keeps of the store that it replaces: its revocations and its used names."""

import json
import os
import re
import shutil
import sqlite3
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa import Bidder, Parameters, RefusedError, Terms
from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.link.exchange import Countersign, Propose
from ppmcsa.protocol.shares import PARTIES
from tests.active.altered import alter
from tests.active.test_admission import ask
from tests.markets import EXAMPLE
from tests.standing import cli, swept


def new_key():
    return Ed25519PrivateKey.generate().public_key().public_bytes_raw()


def enrolled(standing):
    with AuctioneerStore.inspected(standing.homes["auctioneer"].store_path) as store:
        return {each.id: each.key for each in store.bidders() if not each.revoked}


def lose_the_stores(standing):
    """Leave nothing that a restore could read, as after a lost disk."""
    for role in PARTIES:
        for folder in (standing.folder / role).glob("replaced-*"):
            shutil.rmtree(folder)
        for path in (standing.folder / role).glob("store.db*"):
            path.unlink()


@pytest.fixture
def since(standing):
    """A stopped market that has revoked one id, changed one's key and enrolled one since."""
    operator = standing.start().operator
    standing.command("auctioneer", "backup", standing.folder / "empty.db")
    for name in ("kept", "revoked", "changed"):
        standing.enrolled(name)
    standing.command("auctioneer", "backup", standing.folder / "backup.db")
    operator.revoke_all(["revoked", "changed"])
    owner = Bidder.create("changed", standing.market_file, standing.folder / "owner")
    keys = {"changed": bytes.fromhex(owner.public_key), "=new": new_key()}
    operator.enrol_all(keys)
    standing.open("used")
    standing.kill("auctioneer")
    return keys


def test_a_revoked_key_stays_revoked_and_new_keys_are_only_listed(standing, since):
    said = standing.command("auctioneer", "restore", standing.folder / "backup.db")
    assert "will be revoked: changed, revoked\n" in said.stdout and not said.stderr
    assert all(f"{name}  {key.hex()}" in said.stdout for name, key in since.items())
    assert list(enrolled(standing)) == ["kept"]
    standing.start("auctioneer").open("next")
    for name in ("revoked", "changed"):
        with pytest.raises(RefusedError, match="was revoked"):
            Bidder(standing.folder / "bidders" / name).sell("next", ask=1, channels=1)

    standing.command("operator", *said.stdout.splitlines()[-1].split()[1:])
    assert enrolled(standing).items() > since.items()
    assert Bidder(standing.folder / "owner").sell("next", ask=1, channels=1)


def test_restoring_the_wrong_backup_first_forgets_no_revocation(standing, since):
    for name in ("empty.db", "backup.db"):
        standing.command("auctioneer", "restore", standing.folder / name)
    assert list(enrolled(standing)) == ["kept"]


def test_a_damaged_store_leaves_the_revocations_of_those_before_it(standing, since):
    for _ in range(2):
        standing.command("auctioneer", "restore", standing.folder / "backup.db")
        revoked = "revoked" not in enrolled(standing)
        standing.homes["auctioneer"].store_path.write_bytes(b"damaged" * 1000)
    assert revoked


def test_restoring_over_an_older_store_never_offers_its_stale_key(standing, since):
    standing.command("auctioneer", "backup", newer := standing.folder / "newer.db")
    older = shutil.copy(standing.folder / "backup.db", standing.folder / "older.db")
    with closing(sqlite3.connect(older)) as db, db:
        db.execute("UPDATE bidders SET enrolled_at = enrolled_at - 60")
    lose_the_stores(standing)
    for backup in (older, newer):
        said = standing.command("auctioneer", "restore", backup).stdout
    assert re.findall(r"  (\S+)  ([0-9a-f]{64})", said) == [("changed", since["changed"].hex())]


@pytest.mark.parametrize("step", [swept(1), swept(2), 3, swept(4), 5, swept(6), swept(7)])
def test_a_restore_that_is_killed_forgets_nothing(standing, since, step):
    backup, notes = standing.folder / "backup.db", standing.folder / "steps"
    notes.write_text(str(step))
    killed = alter.__module__, "alter", notes, "dying_at_a_step_of_a_restore"
    standing.command("auctioneer", "restore", backup, altered=killed, status=-9)
    standing.command("auctioneer", "restore", backup)
    assert list(enrolled(standing)) == ["kept"]
    tables = list((standing.folder / "auctioneer").glob("replaced-*/to-enrol.csv"))
    assert tables and all(since["changed"].hex() in table.read_text() for table in tables)
    with pytest.raises(RefusedError, match="choose another name"):
        standing.start("auctioneer").open("used")


async def test_a_used_name_never_opens_again_at_either_party(standing):
    standing.start()
    for role in PARTIES:
        standing.command(role, "backup", standing.folder / f"{role}.db")
    modes = {"paper": "semi-honest", "dual": "active"}
    for name, security in modes.items():
        standing.open(name, EXAMPLE, security=security).submit_all().close()
    standing.kill(*PARTIES)
    for role in (*PARTIES, *PARTIES):  # The second restore inherits from the first.
        standing.command(role, "restore", standing.folder / f"{role}.db")
        for folder in (standing.folder / role).glob("replaced-*"):
            shutil.rmtree(folder)
    standing.start(*PARTIES)
    for name, security in modes.items():
        with pytest.raises(RefusedError, match="was opened before a restore"):
            standing.open(name, security=security)
        terms = Terms(auction=name, parameters=Parameters(), security=security)
        with pytest.raises(RefusedError, match="before its restore"):
            await ask(standing, Propose(terms, os.urandom(32), bytes(32)), Countersign)


def test_with_no_store_to_read_it_says_what_to_do_and_export_keeps_the_first_record(standing):
    standing.start()
    record, result = standing.folder / "record.json", standing.folder / "result.json"
    for role in PARTIES:
        standing.command(role, "backup", standing.folder / f"{role}.db")
    result.write_text(standing.open("twice", EXAMPLE).submit_all().close().to_json())
    standing.command("operator", "auction", "export", "twice", shutil.copy(result, record))
    record.write_text(first := json.dumps(json.loads(record.read_text()), indent=2))
    standing.command("agent", "auction", "export", "twice", shutil.copy(record, f"{record}.json"))

    standing.kill(*PARTIES)
    lose_the_stores(standing)
    standing.homes["agent"].store_path.write_bytes(b"damaged" * 1000)
    for role, remedy in (("auctioneer", "revoke again each id"), ("agent", "from its log")):
        assert remedy in standing.command(role, "restore", standing.folder / f"{role}.db").stderr
    standing.start(*PARTIES).open("twice", EXAMPLE).submit_all().close()
    for role, file in (("operator", record), ("agent", record), ("operator", result)):
        refused = standing.command(role, "auction", "export", "twice", file, status=2)
        assert "holds a different record or result of auction twice" in refused.stderr
    assert record.read_text() == first
    cli("verify", result, "--market", standing.market_file)
