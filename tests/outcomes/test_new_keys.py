"""After a party's keys are replaced, earlier outcomes stay readable; the old key does no more."""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from msgspec.structs import replace

from ppmcsa import Bidder, RefusedError, VerificationError
from ppmcsa.choices import REPLACED_KEY
from ppmcsa.client.operator.api import Operator
from ppmcsa.deployment.home import PEERS, Home
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol import published
from tests.outcomes.test_recovery import trade
from tests.standing import cli, until


def replace_keys(standing, role, restoring=True):
    """The documented steps. Returns the old market.toml, and the key that a thief may hold."""
    old, folder, backup = standing.homes[role], standing.folder / role, standing.folder / "last.db"
    stolen, old_market = (
        old.identity,
        shutil.copy(standing.market_file, standing.folder / "old.toml"),
    )
    standing.kill()
    standing.command(role, "backup", backup)
    folder.rename(retired := standing.folder / "retired")
    addresses = "--address", old.card.address, "--listen", old.config.listen
    cli("keys", "create", role, folder, *addresses, "--monitor", old.config.monitor)
    standing.homes[role] = Home(standing.config(role))
    standing.command(role, "keys", "trust", *(retired / "peers").glob("*.card.toml"))
    if restoring:
        assert "--replaced-keys" in standing.command(role, "restore", backup, status=2).stderr
        standing.command(role, "restore", backup, "--replaced-keys")
    for peer in (each for each in PEERS if role in PEERS[each]):
        standing.command(peer, "keys", "trust", "--replace", standing.homes[role].card_path)
    standing.market_file.write_text(standing.command("operator", "keys", "market").stdout)
    standing.operator = Operator(standing.config("operator"))
    standing.start()
    return old_market, stolen


def repinned(standing, name):
    key = standing.folder / "bidders" / name
    cli("repin", standing.market_file, "--replace-keys", "--config", key)
    return key


@pytest.mark.parametrize("role", ["auctioneer", "agent"])
def test_earlier_outcomes_stay_readable_and_marked(standing, role):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    names = "all", "totals"
    for publish in names:
        trade(standing, publish, seller, buyer, security="active", publish=publish)
        standing.operator.close(publish)
    trade(standing, "live", seller, buyer, security="active")
    old_market, _ = replace_keys(standing, role)
    until(lambda: standing.log("auctioneer").count("endorsed under the present keys") == 2)

    key, file = repinned(standing, "buyer"), standing.folder / "result.json"
    for name in names:
        for command in ("show", "close"):
            assert REPLACED_KEY in standing.command("operator", "auction", command, name).stdout
        standing.command("operator", "auction", "report", name, page := standing.folder / "r.html")
        assert REPLACED_KEY in page.read_text()
        shown = cli("result", name, "--config", key).stdout
        assert "You won 2 channels" in shown and REPLACED_KEY in shown
        file.write_text(cli("result", name, "--json", "--config", key).stdout)
        assert "endorsed by" in cli("verify", file, "--market", standing.market_file).stdout
        assert REPLACED_KEY not in cli("verify", file, "--market", old_market).stdout
        file.write_text(json.dumps(json.loads(file.read_text()) | {"channels_traded": 3}))
        cli("verify", file, "--market", standing.market_file, status=1)
        standing.command("operator", "auction", "export", name, file)
        cli("verify", file, "--market", old_market)

    until(lambda: standing.operator.show("live").state == "cancelled")
    for name in ("live", "all"):
        with pytest.raises(VerificationError):
            Bidder(key).buy(name, bid=9, channels=1, at=(0, 0))
    trade(standing, "next", Bidder(repinned(standing, "seller")), Bidder(key), security="active")
    assert not standing.operator.close("next").replaced


def test_the_old_key_counts_only_for_what_the_reader_had_stored(standing):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    trade(standing, "early", seller, buyer)
    standing.operator.close("early")
    buyer.result("early")
    replace_keys(standing, "agent", restoring=False)
    until(lambda: "outcomes not endorsed count=1" in standing.log("auctioneer"))
    assert standing.operator.outcome("early").replaced
    assert Bidder(repinned(standing, "buyer")).result("early").outcome.replaced
    with pytest.raises(VerificationError, match="that key was replaced"):
        Bidder(repinned(standing, "seller")).result("early")


def test_a_thief_with_the_old_key_and_the_auctioneer_forge_nothing_for_a_bidder(standing):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    trade(standing, "early", seller, buyer)
    false = replace(standing.operator.close("early"), seller_price=1, stats=None)
    signed = published.signed_bytes(false)
    keys = (standing.homes[role].identity for role in ("auctioneer", "agent"))
    false = replace(false, signatures=Signatures(*(key.sign(signed) for key in keys)))
    with closing(sqlite3.connect(standing.homes["auctioneer"].store_path)) as db, db:
        db.execute("UPDATE outcomes SET document = ?", (false.to_json().encode(),))
    replace_keys(standing, "agent")
    until(lambda: "outcomes not endorsed" in standing.log("auctioneer"))
    with pytest.raises(VerificationError):
        Bidder(repinned(standing, "seller")).result("early")


def test_nothing_is_recovered_under_the_old_key(standing):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    trade(standing, "early", seller, buyer)
    standing.operator.close("early")
    replace_keys(standing, "auctioneer", restoring=False)
    until(lambda: "outcomes not recovered count=1" in standing.log("auctioneer"))
    with pytest.raises(RefusedError, match="no auction named"):
        standing.operator.show("early")
