"""The bidder's client behind a gateway that changes the real one's answers."""

import http.client
import json
import shutil
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec
import pytest
from msgspec.structs import replace

from ppmcsa import Bidder, Buyer, LinkError, RefusedError, VerificationError
from ppmcsa.addresses import split_address
from ppmcsa.client.bidder.keyfile import repin
from ppmcsa.client.bidder.receipts import Receipts
from ppmcsa.link import tls
from ppmcsa.market.outcome import Signatures
from ppmcsa.protocol import published
from ppmcsa.protocol.problems import Problem
from ppmcsa.protocol.summary import Ledger
from tests.standing import cli

pytestmark = pytest.mark.xdist_group("false-gateway")


class Relay(BaseHTTPRequestHandler):
    def relay(self):
        real, body = self.server.real, self.rfile.read(int(self.headers["Content-Length"] or 0))
        context = tls.client_context(real.authority)
        upstream = http.client.HTTPSConnection(*split_address(real.address), context=context)
        upstream.request(self.command, self.path, body or None)
        response = upstream.getresponse()
        status, answer = response.status, json.loads(response.read())
        upstream.close()
        self.server.asked.append(route := self.path.rpartition("/")[2])
        if lie := self.server.lies.get(route):
            answer = lie(answer)
            status = answer.status if isinstance(answer, Problem) else 200
        reply = msgspec.json.encode(answer)
        with suppress(OSError):  # A client that has met one lie waits for no other answer.
            self.send_response(status)
            self.send_header("Content-Length", str(len(reply)))
            self.end_headers()
            self.wfile.write(reply)

    do_GET = do_POST = relay

    def log_message(self, *_):
        pass


class FalseGateway(ThreadingHTTPServer):
    """`lies` maps the last part of a route to what changes its answer."""

    request_queue_size = 64

    def __init__(self, running, name):
        super().__init__(("127.0.0.1", 0), Relay)
        context = running.homes["gateway"].server_context()
        self.socket = context.wrap_socket(self.socket, server_side=True)
        self.real, self.lies, self.asked = running.operator.home.market(), {}, []
        self.running, self.name, self.key = running, name, running.folder / "bidders" / name
        running.enrolled(name)
        repin(self.key, replace(self.real, gateway=f"https://127.0.0.1:{self.server_port}"), False)
        self.bidder = Bidder(self.key)

    def run(self, *arguments, **options):
        return cli(*arguments, "--config", self.key, **options)

    def sites(self, count):
        buyers = [Buyer(f"{self.name}-{n}", (1000 * n, 0), 9, 1) for n in range(count)]
        key = bytes.fromhex(self.bidder.public_key)
        self.running.operator.enrol_all({buyer.id: key for buyer in buyers})
        return buyers

    def publish(self, outcome, counted, excluded=()):
        """As if both parties had signed it with these submissions, and served no line."""
        false = replace(outcome, counted=tuple(counted), excluded=tuple(b for b, _ in excluded))
        if outcome.publish == "totals":
            false = Ledger.of(false, [digest for _, digest in excluded], bytes(32)).summary
            signed = false.signed_bytes()
        else:
            signed = published.signed_bytes(false)
        keys = (self.running.homes[party].identity for party in ("auctioneer", "agent"))
        false = replace(false, signatures=Signatures(*(key.sign(signed) for key in keys)))
        shutil.rmtree(self.bidder.receipts_folder / self.name / "signed", ignore_errors=True)
        self.lies["summary"] = self.lies["outcome"] = lambda _: false
        self.lies["line"] = lambda _: Problem.of("no-line", "none")


@pytest.fixture
def gateway(running, tmp_path):
    with FalseGateway(running, tmp_path.name) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("change", ["strip", "copy"])
def test_a_receipt_needs_the_agents_signature(running, gateway, change):
    def one_signature(receipt):
        assert receipt.pop("agent_signature")
        return receipt | ({"agent_signature": receipt["signature"]} if change == "copy" else {})

    name, bidder = gateway.name, gateway.bidder
    running.open(name, security="active")
    gateway.lies["submissions"] = one_signature
    gateway.lies["standing"] = lambda _: Problem.of("no-route", "or it would serve the receipts")
    refused = gateway.run("sell", name, "--ask", 1, "--channels", 1, status=1).stderr
    assert "not the pinned agent's" in refused
    with pytest.raises(VerificationError, match="pinned agent's"):
        bidder.withdraw(name)
    with pytest.raises(VerificationError, match="pinned agent's"):
        bidder.buy_all(name, gateway.sites(2))
    assert [sent.receipt for sent in Receipts(bidder.receipts_folder).of(name)] == [None] * 4


def test_the_mode_comes_from_the_signed_terms_alone(running, gateway):
    def called_active(listing):
        for auction in listing["auctions"]:
            auction["terms"]["security"] = "active"
        listing["auctions"] = [a for a in listing["auctions"] if a["terms"]["auction"] == name]
        return listing

    def downgraded(notice):
        del notice["announcement"]["terms"]["security"]
        return notice

    running.open(name := gateway.name)
    running.open(f"{name}-active", security="active")
    gateway.lies = {"auctions": called_active, f"{name}-active": downgraded}
    shown = gateway.run("terms").stdout
    assert "semi-honest: holds" in shown
    assert "active: holds" not in shown
    with pytest.raises(VerificationError, match="require an active"):
        Bidder(gateway.key, require_active=True).sell(name, ask=1, channels=1)
    with pytest.raises(VerificationError, match="announcement does not carry"):
        gateway.bidder.sell(f"{name}-active", ask=1, channels=1)
    assert "submissions" not in gateway.asked


@pytest.mark.parametrize("publish", ["all", "totals"])
def test_a_signed_result_that_ignores_a_receipt(running, gateway, publish):
    name, bidder = gateway.name, gateway.bidder
    running.open(name, publish=publish)
    a, b, c = sites = gateway.sites(3)
    old_a, _, old_c = ((r.bidder, r.submission) for r in bidder.buy_all(name, sites))
    new_a, new_b = ((r.bidder, r.submission) for r in bidder.buy_all(name, [a, b]))
    bidder.withdraw_all(name, [c.id])
    outcome = running.operator.close(name)
    assert [found.sent for found in bidder.results(name)] == ["buy", "buy", "withdraw"]
    assert gateway.asked.count("summary") + gateway.asked.count("outcome") == 1

    for counted, excluded, site, finding in (
        ([new_b], [], a, f"leaves out .* dropped bid: .*`ppmcsa auction message {name} ID`"),
        ([old_a, new_b], [], a, "not your latest .* dropped bid"),
        ([new_b], [new_a], a, "^you were excluded"),
        ([new_a, new_b, old_c], [], c, "although you withdrew"),
    ):
        gateway.publish(outcome, counted, excluded)
        with pytest.raises(VerificationError, match=finding):
            bidder.results(name, [site.id])
    if publish == "totals":
        with pytest.raises(VerificationError, match="line is withheld"):
            bidder.results(name, [b.id])

    gateway.publish(outcome, [new_b])
    shown = gateway.run("result", name, status=1)
    assert f"{a.id}: the " in shown.stderr
    assert c.id in shown.stdout
    (evidence,) = (bidder.receipts_folder / name / "signed").iterdir()
    verify = "verify", evidence, "--market", running.market_file
    cli(*verify)
    offline = cli(*verify, "--receipts", bidder.receipts_folder, status=1).stderr
    assert offline.startswith(f"Error: {a.id}: the ")
    assert "evidence of a dropped bid" in offline

    for file in (bidder.receipts_folder / name).glob("*.jsonl"):
        forged = [json.loads(line) for line in file.read_text().splitlines()]
        for sent in forged:
            sent["receipt"]["signature"] = sent["submission"]["signature"]
        file.write_text("\n".join(map(json.dumps, forged)))
    framed = cli(*verify, "--receipts", bidder.receipts_folder, status=1).stderr
    assert "proves nothing" in framed
    assert "dropped" not in framed


def test_a_late_withdrawal_does_not_hide_a_dropped_bid(running, gateway):
    name, bidder = gateway.name, gateway.bidder
    running.open(name)
    bidder.sell(name, ask=1, channels=1)
    outcome = running.operator.close(name)
    with pytest.raises(RefusedError, match="too late"):
        bidder.withdraw(name)
    assert (bidder.result(name).sent, bidder.result(name).doubt) == ("sell", None)
    gateway.publish(outcome, [])
    assert "should have been counted" in bidder.result(name).doubt


def test_a_false_line_and_a_halt(running, gateway):
    name, bidder = gateway.name, gateway.bidder
    running.open(name, security="active", publish="totals")
    bidder.sell(name, ask=1, channels=1)
    running.operator.close(name)
    gateway.lies["line"] = lambda line: line | {"you": line["you"] | {"channels": 1}}
    with pytest.raises(VerificationError, match="not one that the signed summary holds"):
        bidder.result(name)
    gateway.lies["summary"] = lambda _: Problem.of("no-outcome", "was halted: they differ\x1b[2J")
    assert "was halted: they differ\\x1b[2J" in gateway.run("result", name, status=1).stderr


def test_a_table_goes_in_after_an_interruption(running, gateway, monkeypatch):
    def cut_at_site_3(receipt):
        lost = receipt["bidder"] == sites[3].id
        return Problem.of("unavailable", "cut") if lost else receipt

    monkeypatch.setattr("time.sleep", lambda seconds: None)
    monkeypatch.setattr("ppmcsa.client.http.parallel._CONNECTIONS", 2)
    name, bidder, sites = gateway.name, gateway.bidder, gateway.sites(5)
    running.open(name, security="active")
    gateway.lies["submissions"] = cut_at_site_3
    with pytest.raises(LinkError, match="no receipt came for 2 of 5 ids"):
        bidder.buy_all(name, sites)
    kept = {s.submission.bidder: s.receipt for s in Receipts(bidder.receipts_folder).of(name)}
    assert [bool(kept[site.id]) for site in sites[:4]] == [True, True, True, False]
    gateway.lies["standing"] = lambda _: Problem.of("no-route", "as from a released gateway")
    assert "may count, so submit again, for 1 id" in gateway.run("result", name, status=1).stderr
    del gateway.lies["standing"]
    assert "stands for 4 ids" in gateway.run("result", name, status=1).stderr

    gateway.lies.clear()
    receipts = bidder.buy_all(name, sites)
    assert dict(running.operator.close(name).counted) == {r.bidder: r.submission for r in receipts}
    assert [found.you.counted for found in bidder.results(name)] == [True] * 5
    with pytest.raises(RefusedError, match=r"^2 ids refused .* too late\n3 more ids not sent"):
        bidder.buy_all(name, sites)
