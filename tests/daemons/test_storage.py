"""What reaches the disk, what must not, and what happens when the disk fails."""

import base64
import resource
import shutil
import sqlite3
import stat
import struct
from contextlib import closing

import pytest
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from ppmcsa import Buyer, Market, Parameters, Seller
from ppmcsa.errors import RefusedError
from tests.markets import EXAMPLE
from tests.standing import cli, until

PARTIES = ("agent", "auctioneer")


def spellings(secret):
    return [secret, secret.hex().encode(), base64.b64encode(secret).rstrip(b"=")]


@pytest.mark.parametrize("ending", ["cleared", "cancelled", "cancelled while the agent is down"])
def test_an_ended_auction_leaves_no_sealing_key(standing, ending):
    auction = standing.start().open("a", EXAMPLE).submit_all()
    keys = {role: standing.sealing_keys(role)[0] for role in PARTIES}
    assert all(keys[role] in standing.on_disk(role) for role in PARTIES)
    standing.open("still-open")
    if ending == "cleared":
        auction.close()
    elif ending == "cancelled":
        standing.operator.cancel("a")
    else:
        standing.kill("agent")
        standing.operator.cancel("a")
        standing.kill("auctioneer")
        standing.start(*PARTIES)
        until(lambda: len(standing.sealing_keys("agent")) == 1)
    for role, key in keys.items():
        assert len(standing.sealing_keys(role)) == 1
        assert not any(spelling in standing.on_disk(role) for spelling in spellings(key))


def test_an_erasure_that_fails_is_tried_again(standing):
    auction = standing.start().open("a")
    (key,) = (standing.folder / "auctioneer" / "sealing").iterdir()
    key.unlink()
    key.mkdir()  # Cannot be opened for writing, even by root.
    auction.close_and_leave()
    until(lambda: "sealing key is missing or damaged" in (auction.status().reason or ""))
    assert "cannot erase" in standing.operator.cancel("a").reason
    key.rmdir()
    until(lambda: auction.status().state == "cancelled")


def test_no_secret_reaches_a_disk_a_log_or_a_metric(standing):
    asks, bids = [1_234_567_891, 1_734_567_892, 4_134_567_893], [3_987_654_321, 2_987_654_322]
    market = Market(
        [Seller(f"s{n}", ask, 1) for n, ask in enumerate(asks)],
        [Buyer(f"b{n}", (1000 * n, 0), bid, 2) for n, bid in enumerate(bids)],
    )
    auction = standing.start().open("a", market, parameters=Parameters(bits=32)).submit_all()
    secrets, terms, digest = [], auction.announcement.terms, auction.announcement.digest()
    for role in PARTIES:
        key = X25519PrivateKey.from_private_bytes(standing.sealing_keys(role)[0])
        secrets += [s.open(terms, digest, role, key).price for s in auction.submissions.values()]
    outcome = auction.close()
    assert (outcome.seller_price, outcome.buyers[0].price) == (asks[1], bids[1])

    told = "".join(standing.log(role) + standing.metrics(role) for role in standing.processes)
    stored = b"".join(map(standing.on_disk, standing.processes))
    assert str(asks[1]).encode() in stored  # The published prices show that the search works.
    assert not any(str(secret) in told for secret in [*secrets, *asks, *bids])
    for secret in [*secrets, asks[0], asks[2], bids[0]]:
        assert str(secret).encode() not in stored
        assert struct.pack(">I", secret) not in stored


def test_keys_and_stores_are_private_to_their_owner(standing):
    standing.start().open("a")
    standing.enrolled("b")
    patterns = "*/keys/*", "*/sealing/*", "*/store.db*", "bidders/*"
    found = [list(standing.folder.glob(pattern)) for pattern in patterns]
    assert all(found)
    assert {stat.S_IMODE(p.stat().st_mode) for paths in found for p in paths} == {0o600}
    standing.kill("agent")
    (standing.folder / "agent" / "keys" / "identity.key").chmod(0o644)
    assert "chmod 600" in cli("agent", "--config", standing.config("agent"), status=2).stderr


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_gives_an_error_and_never_a_receipt(standing):
    def allow(role, size):
        limits = size, resource.RLIM_INFINITY
        resource.prlimit(standing.processes[role].pid, resource.RLIMIT_FSIZE, limits)

    auction = standing.start().open("a", EXAMPLE)
    allow("auctioneer", 1)
    with pytest.raises(RefusedError, match="check the disk") as refusal:
        auction.submit(auction.submissions["a"])
    assert refusal.value.code == "storage"
    assert auction.status().buyers == 0
    allow("auctioneer", resource.RLIM_INFINITY)
    auction.submit_all()

    allow("agent", 1)
    auction.close_and_leave()
    until(lambda: "check the disk" in (auction.status().reason or ""))
    allow("agent", resource.RLIM_INFINITY)
    auction.outcome()


@pytest.mark.parametrize(("role", "other"), [PARTIES, PARTIES[::-1]])
def test_a_store_is_checked_at_start_and_nothing_is_lost(standing, role, other):
    def refusal():
        return cli(role, "--config", standing.config(role), status=1).stderr

    auction = standing.start().open("a", EXAMPLE).submit_all()
    assert "another daemon is using" in refusal()
    standing.kill(role)
    store, saved = standing.homes[role].store_path, standing.folder / "saved.db"
    with closing(sqlite3.connect(store)) as db:
        db.execute("VACUUM INTO ?", (str(saved),))
        db.execute("PRAGMA user_version = 99")
    assert "schema version 99" in refusal()
    store.unlink()
    assert "restore the store" in refusal()
    with closing(sqlite3.connect(standing.homes[other].store_path)) as db:
        db.execute("VACUUM INTO ?", (str(store),))
    assert "not this role's store" in refusal()
    store.write_bytes(b"not a database" * 100)
    assert "cannot open" in refusal()
    shutil.copy(saved, store)
    standing.start(role)
    auction.close()
    auction.outcome()
