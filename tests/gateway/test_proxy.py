"""A bidder behind a forward proxy."""

import base64
import http.client
import select
import socket
import socketserver
import threading

import pytest
from msgspec.structs import replace

from ppmcsa.addresses import split_address
from ppmcsa.client.bidder.keyfile import load_market
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.client.http.proxy import proxy_for
from ppmcsa.errors import InputError, LinkError

CREDENTIALS = f"Basic {base64.b64encode(b'me:p@ss').decode()}"


@pytest.fixture
def proxy(site):
    """It tunnels to the gateway, whatever it is asked for."""

    class Tunnel(socketserver.StreamRequestHandler):
        def handle(self):
            server.asked.append(self.rfile.readline().decode().strip())
            if http.client.parse_headers(self.rfile)["Proxy-Authorization"] != CREDENTIALS:
                self.wfile.write(b"HTTP/1.1 407 Who\r\nContent-Length: 0\r\n\r\n")
                return
            gateway = split_address(site.homes["gateway"].config.listen)
            with socket.create_connection(gateway) as far:
                self.wfile.write(b"HTTP/1.1 200 OK\r\n\r\n")
                other = {far: self.request, self.request: far}
                while data := (end := select.select(list(other), [], [])[0][0]).recv(65536):
                    other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Tunnel) as server:
        server.asked, server.address = [], f"127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_the_client_tunnels_through_https_proxy(site, proxy, monkeypatch):
    market = load_market(site.market_file)
    site.open("tunnelled")

    def reaches(market):
        with GatewayClient(market) as gateway:
            return "tunnelled" in gateway.open_auctions()

    monkeypatch.setenv("HTTPS_PROXY", f"http://me:p%40ss@{proxy.address}")
    assert reaches(market)
    assert proxy.asked == [f"CONNECT {market.address} HTTP/1.1"]
    with pytest.raises(LinkError, match="not trusted"):  # The name is still checked.
        reaches(replace(market, gateway="https://[::1]:1"))
    assert proxy.asked[-1] == "CONNECT [::1]:1 HTTP/1.1"

    monkeypatch.setenv("HTTPS_PROXY", f"me:hunter2@{proxy.address}")
    with pytest.raises(LinkError, match=f"through the proxy {proxy.address}.*407") as refused:
        reaches(market)
    assert "hunter2" not in str(refused.value)

    proxy.asked.clear()
    monkeypatch.setenv("HTTP_PROXY", proxy.address)
    assert reaches(replace(market, gateway=f"http://127.0.0.1:{site.plain_port}"))
    assert reaches(site.operator.home.market())  # As `run` and `demo` do.
    monkeypatch.setenv("NO_PROXY", "example.org, 127.0.0.1")
    assert reaches(market)
    assert not proxy.asked


@pytest.mark.parametrize(
    ("listed", "host", "direct"),
    [
        ("*", "a.example.org", True),
        (".example.org", "A.Example.org", True),
        ("other.test, example.org", "example.org", True),
        ("ample.org", "example.org", False),
        ("example.org:443", "example.org", True),
        ("example.org:80", "example.org", False),
        ("192.0.2.0/24", "192.0.2.7", True),
        ("2.7", "192.0.2.7", False),
        ("::1", "::1", True),
        ("[::1]:443", "::1", True),
        ("", "example.org", False),
    ],
)
def test_no_proxy(monkeypatch, listed, host, direct):
    monkeypatch.setenv("https_proxy", "http://127.0.0.1:1")
    monkeypatch.setenv("no_proxy", listed)
    assert (proxy_for(host, 443) is None) == direct


@pytest.mark.parametrize("value", ["socks5://me:hunter2@a:1", "http://me:hunter2@a:b", "http://["])
def test_a_bad_proxy_is_refused_without_its_password(monkeypatch, value):
    monkeypatch.setenv("HTTPS_PROXY", value)
    with pytest.raises(InputError, match="HTTPS_PROXY must be") as refused:
        proxy_for("example.org", 443)
    assert "hunter2" not in str(refused.value)
