"""Requests that aiohttp cannot parse get a problem document, long before the idle timeout."""

import http.client
import json
import socket

import pytest

from ppmcsa.protocol.problems import TYPE_PREFIX

CHUNKED = (
    b"POST /v1/auctions/a/submissions HTTP/1.1\r\nHost: x\r\n"
    b"Transfer-Encoding: chunked\r\nExpect: 100-continue\r\n\r\n"
)


@pytest.fixture
def link(site):
    with socket.create_connection(("127.0.0.1", site.plain_port), 5) as made:
        yield made


def refusal(link):
    response = http.client.HTTPResponse(link)
    response.begin()
    problem = json.load(response)
    assert link.recv(1) == b""
    return response.status, problem["type"].removeprefix(TYPE_PREFIX)


@pytest.mark.parametrize(
    "body", [b"zz\r\n", b"1\r\n{\r\n-1\r\n", b"1\r\n{}}\r\n", b"0\r\n:\r\n\r\n"]
)
@pytest.mark.parametrize("invited", [False, True])
def test_a_badly_framed_body(link, body, invited):
    if invited:  # So the handler is reading when the fault comes.
        link.sendall(CHUNKED)
        assert link.recv(99).startswith(b"HTTP/1.1 100")
    link.sendall(body if invited else CHUNKED + body)
    assert refusal(link) == (400, "malformed")


@pytest.mark.parametrize(
    "start", ["GET http://xn--a/", "GET http://[/", "GET http://a:99999/", "CONNECT xn--a:1", "?"]
)
def test_a_bad_request_line(link, start):
    link.sendall(f"{start} HTTP/1.1\r\nHost: x\r\n\r\n".encode())
    assert refusal(link) == (400, "malformed")


@pytest.mark.parametrize("fields", [b"A: b\r\n" * 41, b"A: %b\r\n" % (b"b" * 3000)], ids=len)
def test_a_large_head(link, fields):
    link.sendall(b"GET / HTTP/1.1\r\n%b\r\n" % fields)
    assert refusal(link) == (431, "head-too-large")
