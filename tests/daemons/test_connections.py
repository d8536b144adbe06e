"""Who may connect, and that a bad connection ends itself and nothing else."""

import json
import random
import socket
import ssl
from contextlib import ExitStack, suppress

import msgspec
import pytest

from ppmcsa.addresses import split_address
from ppmcsa.deployment.home import Home
from ppmcsa.link import frames, tls
from ppmcsa.link.exchange import Matrix, Ping, Pong
from ppmcsa.link.requests import Act, Ask, Auctions, Document, Enrol, Fetch
from tests.markets import EXAMPLE
from tests.standing import until

HEADER = frames.HEADER


def connect(standing, server, context=None):
    raw = socket.create_connection(split_address(standing.homes[server].config.listen), 30)
    raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    context = context or tls.client_context(standing.homes[server].card.authority)
    return context.wrap_socket(raw, server_hostname="localhost")


def presenting(home, server):
    return tls.client_context(server.card.authority, home.folder / "keys" / "tls.pem")


def wire(message):
    return b"".join(header + body for header, body in frames.encode(message))


def first_kind(standing, server, context, data):
    """The kind of the first frame that answers, or None if the connection just ends."""
    with suppress(OSError), connect(standing, server, context) as link:
        link.sendall(data)
        if header := link.recv(HEADER.size):
            return HEADER.unpack(header)[2]
    return None


def http(standing, request):
    """The status, head and body of the reply."""
    with connect(standing, "gateway") as link:
        link.sendall(request)
        reply = link.makefile("rb").read()
    head, _, body = reply.partition(b"\r\n\r\n")
    return int(head.split()[1]), head.decode(), body


def request(method, path, body=b"", length=None):
    head = f"{method} {path} HTTP/1.1\r\nHost: x\r\nConnection: close\r\n"
    return (
        f"{head}Content-Length: {len(body) if length is None else length}\r\n\r\n".encode() + body
    )


@pytest.mark.parametrize(
    ("server", "admitted", "message", "answer"),
    [
        ("agent", {"auctioneer"}, Ping([]), Pong),
        ("auctioneer", {"gateway", "operator"}, Fetch("auctions"), Document),
    ],
)
def test_only_the_right_roles_certificate_is_admitted(
    running, tmp_path, server, admitted, message, answer
):
    target = running.homes[server]
    for role, home in running.homes.items():
        desk = frames.Refusal.KIND if role == server == "agent" else None  # Its own commands only.
        expected = answer.KIND if role in admitted else desk
        assert first_kind(running, server, presenting(home, target), wire(message)) == expected
        stranger = Home.create(tmp_path / role, role, address="localhost:1")
        assert first_kind(running, server, presenting(stranger, target), wire(message)) is None
    assert first_kind(running, server, None, wire(message)) is None
    old = presenting(running.homes[min(admitted)], target)
    old.minimum_version = old.maximum_version = ssl.TLSVersion.TLSv1_2
    assert first_kind(running, server, old, wire(message)) is None
    assert "peer turned away" in running.log(server)


def test_a_client_refuses_a_server_in_the_wrong_role(running):
    with pytest.raises(ssl.SSLCertVerificationError):
        connect(running, "gateway", running.homes["auctioneer"].client_context("agent"))


def test_the_gateways_certificate_reaches_no_operator_command(running):
    running.open("guarded")
    gateway, operator = (
        running.homes[r].client_context("auctioneer") for r in ("gateway", "operator")
    )
    for message in (Act("cancel", "guarded"), Enrol("x", bytes(32)), Ask("auctions")):
        assert first_kind(running, "auctioneer", gateway, wire(message)) == frames.Refusal.KIND
    assert first_kind(running, "auctioneer", operator, wire(Ask("auctions"))) == Auctions.KIND
    assert running.operator.show("guarded").state == "open"


@pytest.mark.parametrize(("client", "server"), [("auctioneer", "agent"), ("gateway", "auctioneer")])
def test_bad_frames_end_that_connection_alone(running, client, server):
    auction = running.open(f"frames-{server}", EXAMPLE).submit_all()
    context = running.homes[client].client_context(server)
    kind = Ping.KIND if server == "agent" else Fetch.KIND
    for data in (
        HEADER.pack(2**32 - 1, 1, kind, 0),
        HEADER.pack(100_000, 1, kind, 0),
        HEADER.pack(1, 9, kind, 0) + b"\x90",
        HEADER.pack(3, 1, kind, 0) + b"\xc1\xc1\xc1",
        wire(Matrix(b"early")),
        b"GET / HTTP/1.1\r\n\r\n",
    ):
        assert first_kind(running, server, context, data) == frames.Refusal.KIND
    with connect(running, server, context) as link:
        link.sendall(HEADER.pack(50, 1, kind, 0) + b"truncated")
    assert auction.close().stats.attempts == 1
    assert "unexpected" not in running.log(server)


def test_the_gateways_errors_are_problem_documents(running):
    path = "/v1/auctions/a/submissions"
    chunked = request("POST", path).replace(b"Content-Length: 0", b"Transfer-Encoding: chunked")
    for sent, status, code in (
        (request("GET", "/"), 404, "no-route"),
        (request("POST", "/v1/auctions/a/close"), 404, "no-route"),
        (request("GET", "/v1/auctions/a"), 404, "unknown-auction"),
        (request("DELETE", "/v1/auctions/a"), 405, "wrong-method"),
        (request("POST", path, b"{"), 400, "malformed"),
        (request("POST", path, b"[" * 4000), 400, "malformed"),
        (request("POST", path, b'{"bidder": "\xff"}'), 400, "malformed"),
        (request("POST", path, length=10**9), 413, "too-large"),
        (chunked + b"2001\r\n" + b" " * 8193 + b"\r\n0\r\n\r\n", 413, "too-large"),
        (request("GET", "/v1/auctions/a/summary"), 404, "unknown-auction"),
        (request("POST", "/v1/auctions/a/line", b"{}"), 400, "malformed"),
        (b"nonsense\r\n\r\n", 400, "malformed"),
        (request("GET", "/" + "x" * 3000), 431, "head-too-large"),
        (b"GET / HTTP/1.1\r\nA: " + b"x" * 3000 + b"\r\n\r\n", 431, "head-too-large"),
        (b"GET / HTTP/1.1\r\n" + b"A: b\r\n" * 41 + b"\r\n", 431, "head-too-large"),
    ):
        found, head, body = http(running, sent)
        problem = json.loads(body)
        assert "Content-Type: application/problem+json" in head
        assert "Access-Control-Allow-Origin: *" in head
        assert (found, problem["status"]) == (status, status)
        assert problem["type"] == f"urn:ppmcsa:problem:{code}"


def test_fuzzed_submissions_are_refused_and_harm_nothing(running):
    auction, rng = running.open("fuzz", EXAMPLE).submit_all(), random.Random(0)
    good = json.loads(msgspec.json.encode(auction.sealed("a", 2)))
    odd = [
        None,
        -1,
        2**64,
        1e308,
        "",
        "\ud800",
        "\x1b[2J\n",
        "x" * 500,
        [],
        [1],
        [0, "1"],
        {},
        True,
    ]
    bodies = [json.dumps(good | {key: value}).encode() for key in good for value in odd]
    for _ in range(60):
        text = json.dumps(good).encode()
        at = rng.randrange(len(text))
        bodies.append(text[:at] + rng.randbytes(3) + text[at + rng.randrange(1, 9) :])
    for body in bodies:
        if body != json.dumps(good).encode():
            status, _, _ = http(running, request("POST", "/v1/auctions/fuzz/submissions", body))
            assert status in (400, 403)
    auction.close()
    auction.outcome()
    assert "\x1b" not in running.log("gateway") + running.log("auctioneer")


def test_limits_on_connections_and_idle_time(standing):
    standing.configure("gateway", limits={"connections": 3, "idle_seconds": 3})
    standing.start()
    address = split_address(standing.homes["gateway"].config.listen)
    with ExitStack() as held:
        no_handshake = held.enter_context(socket.create_connection(address, 30))
        idle, dripping = (held.enter_context(connect(standing, "gateway")) for _ in range(2))
        dripping.sendall(request("POST", "/v1/auctions/a/submissions", b"{", length=100))
        with pytest.raises(OSError):
            connect(standing, "gateway")
        for link in (no_handshake, idle, dripping):
            with suppress(ConnectionResetError):
                assert link.recv(1) == b""
    until(lambda: "connection limit reached" in standing.log("gateway"))
    assert http(standing, request("GET", "/v1/auctions"))[2] == b'{"auctions":[]}'
