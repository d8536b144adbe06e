"""An auditor's record: what it holds, and each lie that `verify` finds in it."""

import base64
import json
import sqlite3
from contextlib import closing

import msgspec
import pytest
from msgspec.structs import replace

from ppmcsa import VerificationError
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol import published
from ppmcsa.protocol.record import Record
from ppmcsa.protocol.record_check import verify_record
from ppmcsa.protocol.shares import PARTIES
from tests.markets import EXAMPLE
from tests.outcomes.test_recovery import MODES
from tests.standing import cli

pytestmark = pytest.mark.xdist_group("record")


def exported(running, name, role="operator"):
    file = running.folder / f"{name}-{role}.json"
    return file, running.command(role, "auction", "export", name, file).stderr


@pytest.mark.parametrize(("security", "publish"), MODES)
def test_either_party_exports_one_record_that_verifies(running, security, publish):
    name = f"{security}-{publish}"
    auction = running.open(name, EXAMPLE, security=security, publish=publish).submit_all()
    auction.submit(auction.withdrawal("s4", 2))
    assert (
        "still open"
        in running.command("operator", "auction", "export", name, "x.json", status=1).stderr
    )
    auction.close()
    (file, warned), (agents, _) = (exported(running, name, role) for role in ("operator", "agent"))
    assert file.read_bytes() == agents.read_bytes()
    assert "names every bidder" in warned
    assert (file.stat().st_mode & 0o077 == 0) == (publish == "totals")

    said = cli("verify", file, "--market", running.market_file).stdout
    for words in ("9 submissions", "the secret asks", "the draw", "was dropped", "who owns a key"):
        assert words in said
    assert ("the agent saw any bidder's signature" in said) == (security != "active")
    for role in PARTIES:
        with closing(sqlite3.connect(running.homes[role].store_path)) as db:
            (part,) = db.execute(
                "SELECT draw_part FROM auctions WHERE name = ?", (name,)
            ).fetchone()
        assert not any(
            each in file.read_text() for each in (part.hex(), base64.b64encode(part).decode())
        )
    assert "salt" not in file.read_text()


def leaves(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], (*path, key))
    else:
        yield path, value


def test_any_one_change_is_found(running):
    running.open("changed", EXAMPLE, publish="totals").submit_all().close()
    text, pins = exported(running, "changed")[0].read_text(), running.operator.home.pins
    verify_record(json.loads(text), pins)
    for (*parents, key), value in leaves(json.loads(text)):
        other = (
            ("B" if value[:1] == "A" else "A") + value[1:]
            if isinstance(value, str)
            else (value or 0) + 1
        )
        for change in ("altered", "removed", "added"):
            parent = document = json.loads(text)
            for step in parents:
                parent = parent[step]
            if change == "altered":
                parent[key] = other
            elif change == "removed" or isinstance(parent, list):
                del parent[key]
            else:
                parent["extra"] = 1
            with pytest.raises(VerificationError):
                verify_record(document, pins)


def test_an_outcome_that_both_parties_falsified_together_is_found_where_it_can_be(running):
    running.open("colluded", EXAMPLE, draw="fixed").submit_all().close()
    record = msgspec.json.decode(exported(running, "colluded")[0].read_bytes(), type=Record)
    outcome = record.outcome
    (a, b, d), (s1, s2) = outcome.buyers, outcome.sellers
    for change, fault in (
        (
            {"buyers": (a, b, replace(d, assigned=(a.assigned[0], d.assigned[1])))},
            "share a channel",
        ),
        ({"groups": (("a", "b"), ("c", "f"), ("d", "e"))}, "groups do not follow"),
        ({"buyers": (replace(a, amount=8), b, d)}, "amounts or assigned channels"),
        ({"buyers": (replace(a, price=8, amount=8), b, d)}, "amounts or assigned channels"),
        ({"buyers": (a, b, replace(d, id="z"))}, "wins without a bid"),
        ({"channels_traded": 4}, "amounts or assigned channels"),
        ({"buyers": (a, b)}, "bought are not the channels sold"),
        (
            {"seller_price": 99, "sellers": (replace(s1, amount=198), replace(s2, amount=99))},
            "receive more",
        ),
        ({"draw": "lucky"}, "other terms than were announced"),
        ({"counted": outcome.counted[1:]}, "not those that the outcome counts"),
    ):
        false = replace(outcome, **change)
        keys = (running.homes[role].identity for role in PARTIES)
        signatures = Signatures(*(key.sign(published.signed_bytes(false)) for key in keys))
        document = json.loads(
            msgspec.json.encode(replace(record, outcome=replace(false, signatures=signatures)))
        )
        with pytest.raises(VerificationError, match=fault):
            verify_record(document, running.operator.home.pins)
