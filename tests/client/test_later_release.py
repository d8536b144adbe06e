"""A document that a later release signed is no forgery: the client names what it does not know."""

import json

import msgspec
import pytest

from ppmcsa import VerificationError
from ppmcsa.errors import UpgradeError
from ppmcsa.protocol.signing import canonical_json, statement
from tests.client.test_false_gateway import gateway  # noqa: F401
from tests.markets import EXAMPLE
from tests.outcomes.test_stolen_keys import by_both
from tests.standing import cli

pytestmark = pytest.mark.xdist_group("false-gateway")
LATER = [
    (lambda terms: terms.update(sites={"count": 3}), "`sites`"),
    (lambda terms: terms["parameters"].update(ceiling=9), "`ceiling`"),
    (lambda terms: terms["parameters"].update(mechanism="dutch"), "`mechanism = dutch`"),
    (lambda terms: terms.update(security="covert"), "`security = covert`"),
    (lambda terms: terms["parameters"].update(bits=64), "`bits must be"),
]


def signatures(running, what, fields):
    return msgspec.to_builtins(by_both(running, statement(what, canonical_json(fields))))


@pytest.mark.parametrize(("change", "named"), LATER)
def test_an_unknown_term_is_named_and_spoils_no_other_auction(gateway, change, named):  # noqa: F811
    def unsigned(notice):
        change(notice["announcement"]["terms"])
        return notice

    def signed(notice):
        fields = unsigned(notice)["announcement"]
        return notice | {"signatures": signatures(gateway.running, "announcement", fields)}

    def listed(listing):
        ours = [each for each in listing["auctions"] if each["terms"]["auction"].startswith(name)]
        change(ours[0]["terms"])
        return {"auctions": ours}

    gateway.running.open(name := gateway.name)
    gateway.running.open(f"{name}-known")
    gateway.lies = {name: signed, "auctions": listed}
    with pytest.raises(UpgradeError, match=f"{named}.* does not know; upgrade"):
        gateway.bidder.sell(name, ask=1, channels=1)
    shown = gateway.run("terms")
    assert f"{name}-known" in shown.stdout and named in shown.stderr
    assert named in gateway.run("terms", name, status=1).stderr

    gateway.lies[name] = unsigned
    with pytest.raises(VerificationError, match="does not carry the pinned"):
        gateway.bidder.sell(name, ask=1, channels=1)
    assert "submissions" not in gateway.asked


@pytest.mark.parametrize("part", ["announcement", "outcome", "summary"])
def test_so_is_one_in_an_outcome_a_summary_or_a_record(running, tmp_path, part):
    def verify(document):
        file.write_text(json.dumps(document))
        return cli("verify", file, "--market", running.market_file, status=1).stderr

    running.open(name := f"later-{part}", publish="totals").close()
    running.command("operator", "auction", "export", name, file := tmp_path / "record.json")
    text = file.read_text()
    for change, named in LATER:
        record = json.loads(text)
        document = record[part]
        change(document["announcement"]["terms"] if part == "announcement" else document)
        assert "upgrade ppmcsa" not in verify(record)
        del document["signatures"]
        fields = document["announcement"] if part == "announcement" else document
        document["signatures"] = signatures(running, part, fields)
        for whole in [record] if part == "announcement" else [record, document]:
            assert named in (said := verify(whole)) and "upgrade ppmcsa" in said


def test_no_forger_can_call_for_an_upgrade_or_a_traceback(running, tmp_path):
    running.open("bent", EXAMPLE).submit_all().close()
    running.command("operator", "auction", "export", "bent", file := tmp_path / "record.json")
    text = file.read_text()
    for true, false in (
        ('"closes_at":null', '"closes_at":NaN'),
        ('"closes_at":null', '"closes_at":1e999'),
        ('"channels":2,"location"', '"channels":-1,"location"'),
        ('"bidder":"a"', '"bidder":"\\ud800"'),
    ):
        assert true in text
        file.write_text(text.replace(true, false))
        said = cli("verify", file, "--market", running.market_file, status=1).stderr
        assert "changed" in said and "upgrade ppmcsa" not in said
