"""What the page makes of a gateway that lies, and of parties that sign what they should not."""

import json
from base64 import b64encode

import pytest

from ppmcsa import Bidder
from ppmcsa.protocol.shares import PARTIES
from ppmcsa.protocol.signing import canonical_json, statement

pytestmark = pytest.mark.xdist_group("page")
NO_STORAGE = 'Object.defineProperty(self, "localStorage", { get() { throw new Error(); } });'


def problem(code, detail=""):
    return 403, {"type": f"urn:ppmcsa:problem:{code}", "detail": detail}


@pytest.fixture(autouse=True)
def _only_receipts_tell_what_stands(site):
    site.liar.habits["standing"] = lambda _: problem("no-route")
    yield
    site.liar.habits.clear()


def signed_by_both(site, what, document, **changes):
    fields = {k: v for k, v in (document | changes).items() if k not in ("signatures", "stats")}
    signed = statement(what, canonical_json(fields))
    keys = {party: site.standing.homes[party].identity for party in PARTIES}
    return fields | {"signatures": {p: b64encode(k.sign(signed)).decode() for p, k in keys.items()}}


def refuses(visitor, part, lie, why):
    visitor.site.liar.lies = {part: lie}
    visitor.click("Refresh")
    shown = visitor.see(why)
    assert "both signed" not in shown and "Take part" not in shown


def sent_files(bidder, name):
    return sorted((bidder.receipts_folder / name).glob("*.json"))


def digest_in(path):
    return json.loads(path.read_text())["receipt"]["submission"]


def test_a_forged_announcement_or_receipt_is_refused(site, visitor):
    site.standing.open("forged", security="active")
    site.standing.enrolled("wary")
    visitor.enter("liar", "forged", site.key_file("wary"))
    visitor.see("Take part")

    def own_key(notice):
        announcement = notice["announcement"]
        announcement["agent_key"] = announcement["auctioneer_key"]
        both = signed_by_both(site, "announcement", announcement)["signatures"]
        notice["signatures"]["auctioneer"] = both["auctioneer"]
        return notice

    def downgraded(notice):
        del notice["announcement"]["terms"]["security"]
        return notice

    escaped = r"<img src=x>\u{202e} e\u{308}"
    refuses(visitor, "forged", own_key, "announcement does not carry the agent's signature")
    refuses(visitor, "forged", downgraded, "does not carry the auctioneer's signature")
    refuses(visitor, "forged", lambda _: problem("x", "<img src=x>\u202e e\u0308"), escaped)
    refuses(visitor, "forged", lambda _: (502, "<html>"), "The gateway answered 502. Try again.")
    assert not site.liar.posted and not visitor.run("() => document.images.length")

    site.liar.lies.clear()
    visitor.click("Refresh")
    visitor.review("Sell", "12", "4")
    for lie, why in (
        (lambda r: r | {"agent_signature": None}, "receipt does not carry the agent's"),
        (lambda r: r | {"signature": r["agent_signature"]}, "does not carry the auctioneer's"),
        (lambda r: r | {"sequence": 1}, "The receipt is for another message"),
    ):
        site.liar.lies = {"submissions": lie}
        visitor.click("Send offer")
        assert "is stored" not in visitor.see(why, "may or may not count", "No receipt")
    assert len({json.dumps(body) for body in site.liar.posted}) == 1

    site.liar.lies.clear()
    site.standing.operator.close("forged")
    visitor.click("Refresh")
    visitor.see("You sold no channel", "It counts your offer, which got no receipt.")


def test_a_forged_outcome_is_refused(site, visitor, tmp_path):
    site.standing.open("whole")
    bidder, other = site.standing.enrolled("twice"), site.standing.enrolled("other")
    for each in bidder, bidder, other:
        each.sell("whole", ask=5, channels=1)
    site.standing.operator.close("whole")
    older, latest = sent_files(bidder, "whole")
    (altered := tmp_path / "altered.json").write_text(
        latest.read_text().replace('"channels": 1', '"channels": 2')
    )

    visitor.enter("liar", "whole", site.key_file("twice"), before=NO_STORAGE)
    visitor.see("You traded no channel", "could not check", "not keeping receipts")
    visitor.choose("Load receipts", older, altered, *sent_files(other, "whole"))
    visitor.see("not your latest one here", "“altered.json”: it was changed", "another bidder's")
    wave = [json.dumps(json.loads(p.read_text())) for p in (*sent_files(other, "whole"), latest)]
    (tmp_path / "wave.jsonl").write_text("\n".join(wave) + "\n")
    visitor.choose("Load receipts", tmp_path / "wave.jsonl")
    assert "could not check" not in visitor.see("You sold no channel", "It counts your offer.")

    def both(**changes):
        return lambda outcome: signed_by_both(site, "outcome", outcome, **changes)

    for lie, why in (
        (lambda o: o | {"seller_price": 9}, "outcome does not carry the auctioneer's signature"),
        (lambda o: '{"seller_price":9,' + json.dumps(o)[1:], "a key is repeated"),
        (lambda o: o | {"added": 1}, "outcome does not carry the auctioneer's signature"),
        (both(announcement=digest_in(older)), "another auction's outcome"),
        (both(counted=[["twice", digest_in(older)]]), "not your latest one here"),
        (both(counted=[["thief", digest_in(latest)]]), "under another id"),
        (both(counted=[], excluded=["twice"]), "You were excluded"),
        (both(counted=[]), "leaves out your submission"),
    ):
        refuses(visitor, "outcome", lie, why)
    visitor.click("Save signed result")
    assert json.loads(visitor.saved(tmp_path).read_text())["counted"] == []

    site.liar.lies = {"outcome": lambda o: o | {"you": {"id": "twice", "channels": 9}, "stats": 1}}
    visitor.click("Refresh")
    visitor.see("You sold no channel")


def test_a_late_withdrawal_does_not_hide_a_dropped_bid(site, visitor):
    site.standing.open("late")
    site.standing.enrolled("slow")
    visitor.enter("liar", "late", site.key_file("slow"))
    visitor.send("Sell", "5", "1")
    visitor.click("Change or withdraw")
    visitor.see("Your offer of", "stands")
    site.standing.operator.close("late")
    visitor.review("Withdraw")
    visitor.click("Send withdrawal")
    visitor.see("it is too late", "Withdrawal · Refused")
    site.liar.lies = {"outcome": lambda o: signed_by_both(site, "outcome", o, counted=[])}
    visitor.click("Refresh")
    visitor.see("could not check that it came in time")


def test_a_forged_summary_or_line_is_refused(site, visitor, tmp_path):
    site.standing.open("sums", publish="totals")
    stays, leaves = site.standing.enrolled("stays"), site.standing.enrolled("leaves")
    for bidder in stays, leaves:
        bidder.sell("sums", ask=5, channels=1)
    leaves.withdraw("sums")
    site.standing.operator.close("sums")

    def both(**changes):
        return lambda summary: signed_by_both(site, "summary", summary, **changes)

    visitor.enter("liar", "sums", site.key_file("stays"))
    visitor.choose("Load receipts", *sent_files(stays, "sums"))
    visitor.see("It counts your offer.", "Your own result is proven")
    for part, lie, why in (
        ("summary", lambda s: s | {"winners": 1}, "summary does not carry"),
        ("line", lambda n: n | {"you": n["you"] | {"amount": 9}}, "is not yours in the signed"),
        ("line", lambda _: problem("no-line"), "your own result is withheld"),
        ("summary", both(counted=[]), "a submission that the summary leaves out"),
    ):
        refuses(visitor, part, lie, why)

    site.liar.lies.clear()
    Bidder.create("stays", site.standing.market_file, tmp_path / "after-a-loss")
    visitor.become(tmp_path / "after-a-loss")
    visitor.see("Your offer was counted", "Only the key that you submitted with")

    visitor.become(site.key_file("leaves"))
    visitor.see("Nothing of yours was found", "could not check whether you were left out")
    visitor.choose("Load receipts", *(files := sent_files(leaves, "sums")))
    visitor.see("You withdrew")
    refuses(visitor, "summary", both(counted=[digest_in(files[0])]), "although you withdrew")
