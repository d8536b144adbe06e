"""A gateway that holds messages back, or lies in its refusals, misleads no bidder."""

import json
import re

import pytest
from msgspec.structs import replace

from ppmcsa import Bidder, LinkError, RefusedError
from ppmcsa.client.bidder.receipts import describe
from ppmcsa.market.types import Seller
from ppmcsa.protocol.problems import Problem
from ppmcsa.protocol.standing import Inquiry, Reports
from ppmcsa.protocol.submission import offer
from tests.client.test_false_gateway import gateway  # noqa: F401
from tests.client.test_standing import elsewhere
from tests.standing import cli, swept

pytestmark = pytest.mark.xdist_group("false-gateway")
WARNING = "overrules your receipt from this one, since its number is higher"


def numbered(gateway, order, sequence):  # noqa: F811
    """Send what another device of the same key signed, and leave no trace on this one."""
    with gateway.running.gateway() as real:
        announcement = real.notice(gateway.name).announcement
        return real.submit(gateway.name, offer(order, announcement, sequence, gateway.bidder._key))


@pytest.mark.parametrize(("security", "publish"), [("active", "totals"), ("semi-honest", "all")])
def test_a_held_bid_that_overrules_a_receipt_is_warned_of(gateway, tmp_path, security, publish):  # noqa: F811
    name, bidder = gateway.name, gateway.bidder
    gateway.running.open(name, security=security, publish=publish)
    replaced, mended = gateway.sites(2)
    bidder.sell(name, ask=1, channels=1)
    bidder.buy_all(name, [replaced, mended])
    withdrawn = bidder.withdraw(name)
    for order in (Seller(name, 9, 1), replaced, mended):
        numbered(gateway, order, withdrawn.sequence + 3_600_000)
    bidder.buy_all(name, [mended])
    shown = gateway.run("standing", name).stderr
    assert re.findall(f"Warning: (.*?): .*{WARNING}", shown) == [name, replaced.id]
    gateway.running.operator.close(name)

    warned = f"Warning: {name}, {replaced.id}: a message that this key signed on another device"
    shown = gateway.run("result", name, "--json")
    assert warned in shown.stderr and WARNING in shown.stderr
    (saved := tmp_path / "result.json").write_text(shown.stdout)
    checking = "--market", gateway.running.market_file, "--receipts", bidder.receipts_folder
    assert warned in cli("verify", saved, *checking).stderr
    gateway.lies["standing"] = lambda page: page | {"ids": []}
    found = bidder.result(name)
    assert found.you.counted and found.overruled and WARNING in found.doubt

    gateway.lies.clear()
    fresh = Bidder(elsewhere(gateway.key, tmp_path / "fresh"))
    assert not any(each.overruled for each in fresh.results(name))


@pytest.mark.parametrize("lie", ["replay", "empty", "relabel"])
def test_a_summary_hides_no_bid_behind_a_withdrawal(gateway, tmp_path, lie):  # noqa: F811
    name, bidder, told = gateway.name, gateway.bidder, []
    gateway.running.open(name, security="active", publish="totals")
    (gone,) = gateway.sites(1)
    withdrawn, _ = bidder.withdraw_all(name, [name, gone.id])
    gateway.lies["standing"] = lambda page: told.append(page) or page
    bidder.standing(name)
    numbered(gateway, Seller(name, 9, 1), withdrawn.sequence + 1)
    gateway.running.operator.close(name)
    gateway.lies["line"] = lambda _: Problem.of("no-line", "a lie")
    gateway.lies["standing"] = {
        "replay": lambda page: told[0],
        "empty": lambda page: page | {"ids": []},
        "relabel": lambda page: page | {"ids": told[0]["ids"]},
    }[lie]
    shown = gateway.run("result", name, "--json")
    assert "could not check that no bid from another device" in shown.stderr
    (saved := tmp_path / "result.json").write_text(shown.stdout)
    checking = "--market", gateway.running.market_file, "--receipts", bidder.receipts_folder
    assert "could not check that no bid" in cli("verify", saved, *checking).stderr
    gateway.lies.clear()
    assert bidder.results(name, [gone.id])[0].doubt is None


@pytest.mark.parametrize(
    ("code", "count"),
    [("nothing-to-withdraw", 3), swept("unknown-bidder", 60), swept("unavailable", 3)],
)
def test_withdraw_names_each_id_with_no_receipt_and_fails(gateway, code, count, monkeypatch):  # noqa: F811
    def for_some(receipt):
        return Problem.of(code, "a lie") if receipt["bidder"] in lied_about else receipt

    monkeypatch.setattr("time.sleep", lambda seconds: None)
    name, bidder, sites = gateway.name, gateway.bidder, gateway.sites(count)
    gateway.running.open(name, security="active")
    lied_about = [sites[-1].id] if code == "unavailable" else [site.id for site in sites[1:]]
    gateway.lies = {"submissions": for_some, "standing": lambda page: page | {"ids": []}}
    with pytest.raises((RefusedError, LinkError)):
        bidder.buy_all(name, sites)
    shown = gateway.run("withdraw", name, status=1)
    named = shown.stderr.splitlines()[-1].partition("a bid may stand, for: ")[2].split(", ")
    assert set(lied_about) <= set(named) and sites[0].id not in named
    assert code == "unavailable" or len(named) == len(lied_about)

    one = gateway.run("withdraw", name, "--id", sites[-1].id, status=1)
    assert one.stderr.endswith(f"a bid may stand, for: {sites[-1].id}\n")
    gateway.lies.clear()
    assert "Error" not in gateway.run("withdraw", name).stderr


@pytest.mark.parametrize("lie", ["internal", "unknown-bidder", "empty", "planted", "stale"])
def test_withdraw_warns_when_it_cannot_learn_of_other_devices(gateway, lie):  # noqa: F811
    gateway.running.open(name := gateway.name, security="active")
    (site,) = gateway.sites(1)
    numbered(gateway, site, 1)

    def stale(page):
        """As the auctioneer would have signed it two minutes ago, before the bid."""
        old = Reports([], None, page["at"] - 120)
        asked = Inquiry(bytes.fromhex(gateway.bidder.public_key), 0, "", b"")
        signed = old.signed_bytes(gateway.bidder._announcement(name).digest(), asked)
        return replace(old, signature=gateway.running.homes["auctioneer"].identity.sign(signed))

    gateway.lies["standing"] = {
        "empty": lambda page: page | {"ids": []},
        "planted": lambda page: page | {"ids": [page["ids"][-1] | {"id": "x" * 300}]},
        "stale": stale,
    }.get(lie, lambda _: Problem.of(lie, "a lie"))
    warned = gateway.run("withdraw", name).stderr
    assert "could not learn what other devices sent" in warned and "xxx" not in warned
    assert "Warning" not in gateway.run("withdraw", name, "--id", name).stderr
    assert gateway.running.operator.show(name).buyers == 1
    gateway.lies.clear()
    assert "Warning" not in gateway.run("withdraw", name).stderr
    assert gateway.running.operator.show(name).buyers == 0


def test_the_last_number_locks_only_its_own_id(gateway):  # noqa: F811
    gateway.running.open(name := gateway.name)
    spent, other = gateway.sites(2)
    numbered(gateway, spent, 2**53 - 1)
    assert gateway.bidder.sell(name, ask=1, channels=1).sequence < 2**52
    with pytest.raises(RefusedError, match=rf"\({spent.id}\): .* highest number") as refusal:
        gateway.bidder.buy_all(name, [spent, other])
    assert [receipt.bidder for receipt in refusal.value.receipts] == [other.id]
    assert "numbered 9007199254740991" in gateway.run("standing", name).stdout
    assert gateway.run("withdraw", name, status=1).stderr.endswith(f"for: {spent.id}\n")
    status = gateway.running.operator.show(name)
    assert (status.sellers, status.buyers) == (0, 1)
    assert describe("buy", 1_000, None, None) == "bid, sent 1970-01-01 00:00:01 UTC"


@pytest.mark.parametrize("publish", ["all", "totals"])
def test_verify_passes_nothing_that_no_signature_covers(gateway, tmp_path, publish):  # noqa: F811
    def verify(status, **changes):
        (file := tmp_path / "changed.json").write_text(json.dumps(true | changes))
        return cli("verify", file, "--market", gateway.running.market_file, status=status)

    gateway.running.open(name := gateway.name, publish=publish)
    gateway.bidder.sell(name, ask=1, channels=1)
    gateway.running.operator.close(name)
    true = json.loads(gateway.run("result", name, "--json").stdout)
    signatures = true["signatures"]
    assert not verify(0).stderr
    for changes in (
        {"you": true["you"] | {"owes": 60_000}},
        {"you": [true["you"] | {"owes": 60_000}]},
        {"you": {"id": name, "counted": True}},
        {"signatures": signatures | {"notary": ""}},
        {"replaced": "pay 60,000"},
        {"replaced": {"endorsement": None, "owes": 60_000}},
        {"replaced": {"endorsement": signatures | {"agent": "cGF5IDYwLDAwMA=="}}},
    ):
        assert "changed" in verify(1, **changes).stderr
    # A copy that was saved after a key's replacement has such a mark, and opens under the old keys.
    for endorsement in (None, signatures):
        marked = verify(0, replaced={"endorsement": endorsement})
        assert "these keys cannot confirm" in marked.stderr and "replaced" not in marked.stdout
