"""After a party's keys are replaced, earlier outcomes stay readable; the old key does no more."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from msgspec.structs import replace

from ppmcsa import Bidder, RefusedError, VerificationError
from ppmcsa.choices import REPLACED_KEY
from ppmcsa.client.operator.api import Operator
from ppmcsa.deployment.home import PEERS, Home
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol import published
from tests.markets import EXAMPLE
from tests.outcomes.test_recovery import trade
from tests.standing import cli, swept, until


def create_anew(standing, role, restoring):
    """Make the role again in an empty folder, as on another host."""
    old, folder, backup = standing.homes[role], standing.folder / role, standing.folder / "last.db"
    standing.command(role, "backup", backup)
    addresses = "--address", old.card.address, "--listen", old.config.listen
    folder.rename(retired := standing.folder / "retired")
    cli("keys", "create", role, folder, *addresses, "--monitor", old.config.monitor)
    standing.homes[role] = Home(standing.config(role))
    standing.command(role, "keys", "trust", *(retired / "peers").glob("*.card.toml"))
    if restoring:
        assert "--replaced-keys" in standing.command(role, "restore", backup, status=2).stderr
        warned = standing.command(role, "restore", backup, "--replaced-keys").stderr
        assert ("no `require_active` and no `roster`" in warned) == (role == "agent")
        assert "erase its sealing/" in warned


def replace_keys(standing, role, anew=False, restoring=True):
    """Take the documented steps, and return the old market.toml."""
    old_market = shutil.copy(standing.market_file, standing.folder / "old.toml")
    standing.kill()
    if anew:
        create_anew(standing, role, restoring)
    else:
        standing.command(role, "keys", "replace")
        standing.homes[role] = Home(standing.config(role))
    for peer in (each for each in PEERS if role in PEERS[each]):
        standing.command(peer, "keys", "trust", "--replace", standing.homes[role].card_path)
    standing.market_file.write_text(standing.command("operator", "keys", "market").stdout)
    standing.operator = Operator(standing.config("operator"))
    standing.start()
    return old_market


def repinned(standing, name):
    key = standing.folder / "bidders" / name
    cli("repin", standing.market_file, "--replace-keys", "--config", key)
    return key


@pytest.mark.parametrize("role", ["auctioneer", "agent"])
@pytest.mark.parametrize("anew", [False, swept(True)])
def test_earlier_outcomes_stay_readable_and_marked(standing, role, anew):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    names = "all", "totals"
    for publish in names:
        trade(standing, publish, seller, buyer, security="active", publish=publish)
        standing.operator.close(publish)
    trade(standing, "live", seller, buyer, security="active")
    old_market = replace_keys(standing, role, anew)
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
        checked = cli("verify", file, "--market", standing.market_file)
        assert "endorsed by" in checked.stdout and "were not checked" in checked.stderr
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


def test_replacing_the_agents_keys_keeps_its_rules_and_erases_its_secrets(standing):
    standing.configure("agent", require_active=True)
    listed, stranger = map(standing.start().enrolled, ("listed", "stranger"))
    standing.give_roster({listed.id: listed.public_key})
    standing.open("live", security="active")
    folder = standing.folder / "agent"
    secrets = [*standing.sealing_keys("agent"), *map(Path.read_bytes, folder.glob("keys/*"))]
    assert "stop it first" in standing.command("agent", "keys", "replace", status=1).stderr
    assert len(secrets) == 4 and all(secret in standing.on_disk("agent") for secret in secrets)

    standing.kill("agent")
    (folder / "keys" / "tls.pem").chmod(0o644)  # Which may be how it was stolen.
    assert "live was live, and is cancelled" in standing.command("agent", "keys", "replace").stdout
    assert not any(secret in standing.on_disk("agent") for secret in secrets)
    replace_keys(standing, "agent")  # It can be run again.
    with pytest.raises(RefusedError, match="active auctions only"):
        standing.open("paper")
    standing.open("next", security="active", vetted=True)
    assert Bidder(repinned(standing, listed.id)).sell("next", ask=1, channels=1)
    with pytest.raises(RefusedError, match="not on the agent's roster"):
        Bidder(repinned(standing, stranger.id)).sell("next", ask=1, channels=1)


@pytest.mark.parametrize("role", ["gateway", swept("operator")])
def test_a_role_with_no_store_replaces_its_keys_too(standing, role):
    old = standing.start().homes[role].card
    replace_keys(standing, role)
    assert standing.homes[role].card.fingerprint != old.fingerprint
    standing.open("a", EXAMPLE).submit_all().close()


def test_the_old_key_counts_only_for_what_the_reader_had_stored(standing):
    seller, buyer = map(standing.start().enrolled, ("seller", "buyer"))
    trade(standing, "early", seller, buyer)
    standing.operator.close("early")
    buyer.result("early")
    replace_keys(standing, "agent", anew=True, restoring=False)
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
    replace_keys(standing, "auctioneer", anew=True, restoring=False)
    until(lambda: "outcomes not recovered count=1" in standing.log("auctioneer"))
    with pytest.raises(RefusedError, match="no auction named"):
        standing.operator.show("early")
