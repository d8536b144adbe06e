"""The client behind a proxy that answers for itself, or not at all."""

import json
import threading
import time
from email.utils import formatdate
from functools import partial
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from ppmcsa import LinkError, __version__
from ppmcsa.client.bidder.receipts import History, Sent
from ppmcsa.client.http import gateway as gateway_module
from ppmcsa.client.http.parallel import submit_in_waves
from ppmcsa.client.http.transport import Transport
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.submission import Submission
from tests.page.hosts import Host
from tests.standing import until

BLANK = {"type": "about:blank", "title": "Gateway Timeout", "status": 504, "detail": "upstream"}
SENT = Submission("withdraw", "a", 1, announcement=bytes(32), signature=bytes(64))


class Answering(BaseHTTPRequestHandler):
    def answer(self):
        self.server.asked.append(self.headers["User-Agent"])
        if not self.server.replies:
            self.server.over.wait()
            return
        status, headers, body = self.server.replies.pop(0)
        self.send_response_only(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body.encode())

    do_GET = do_CONNECT = answer


@pytest.fixture
def box(monkeypatch):
    with Host(Answering, None) as host:
        host.asked, host.replies, host.pauses, host.over = [], [], [], threading.Event()
        host.market = MarketFile(gateway=host.url, auctioneer="a" * 64, agent="b" * 64)
        clock = SimpleNamespace(time=time.time, sleep=host.pauses.append)
        monkeypatch.setattr("ppmcsa.client.http.transport.time", clock)
        yield host
        host.over.set()


def get(market):
    transport = Transport(market)
    try:
        return transport.begin("/")()
    finally:
        transport.close()


def test_a_proxys_problem_is_no_refusal_and_its_pause_is_kept(box):
    dated = {"Date": formatdate(1000, usegmt=True), "Retry-After": formatdate(1007, usegmt=True)}
    box.replies = [(504, {}, json.dumps(BLANK)), (503, {"Retry-After": 4}, ""), (429, dated, "")]
    box.replies.append((200, {}, "through"))
    assert get(box.market) == b"through"
    assert (box.pauses, set(box.asked)) == ([0, 4, 7], {f"ppmcsa/{__version__}"})

    box.replies = [(503, {"Retry-After": 3600}, "")]
    with pytest.raises(LinkError, match="try again in 3,600 s"):
        get(box.market)


def test_a_proxys_problem_that_a_release_kept_leaves_the_message_in_doubt():
    noted = [Sent(1, "a", SENT, None, code) for code in ("about:blank", "bidding-closed")]
    assert History(noted).unanswered == noted[:1]


@pytest.mark.parametrize(("replies", "why"), [([(407, {}, "")] * 9, "password"), ([], "in time")])
def test_a_refused_password_or_a_silence_ends_a_table_at_once(box, monkeypatch, replies, why):
    box.replies = replies
    monkeypatch.setenv("https_proxy", box.url)
    monkeypatch.setenv("no_proxy", "")
    monkeypatch.setattr(
        gateway_module, "Transport", partial(Transport, timeout=45 if replies else 0.2)
    )
    market = replace(box.market, gateway="https://127.0.0.1:1")
    with pytest.raises(LinkError, match=why):
        submit_in_waves(market, "a", [SENT] * 60, lambda *_: None)
    until(lambda: box.asked)
    assert len(box.asked) == 1
