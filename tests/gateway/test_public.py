"""The gateway as browsers, public authorities and reverse proxies meet it."""

import http.client
import os
import shutil
import socket
import ssl
import subprocess
import tomllib
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import msgspec
import pytest
from click.testing import CliRunner

from ppmcsa.cli import ppmcsa
from ppmcsa.client.bidder.keyfile import KeyFile, load_market
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.deployment.config import Config, PlainListener
from ppmcsa.errors import InputError, LinkError
from ppmcsa.runner.cluster import free_ports
from tests.conftest import ROOT
from tests.markets import EXAMPLE
from tests.standing import cli, until

NGINX = shutil.which("nginx", path=f"{os.environ['PATH']}:/usr/sbin")
needs_nginx = pytest.mark.skipif(
    not (NGINX and any(Path("/etc/nginx/modules-enabled").glob("*-stream.conf"))),
    reason="needs nginx and libnginx-mod-stream",
)


def market_at(site, url):
    arguments = ["keys", "market", "--gateway", url, "--config", str(site.config("operator"))]
    printed = CliRunner().invoke(ppmcsa, arguments, catch_exceptions=False).stdout
    (site.folder / "printed.toml").write_text(printed)
    return load_market(site.folder / "printed.toml")


def ask(site, method, path, **headers):
    with closing(http.client.HTTPConnection("127.0.0.1", site.plain_port, 30)) as link:
        link.request(method, path, headers=headers)
        response = link.getresponse()
        return response.status, response.headers, response.read()


def test_cors_lets_any_origin_read_replies_and_errors_without_credentials(site):
    for method, path, expected in (
        ("OPTIONS", "/v1/auctions/a/submissions", 204),
        ("OPTIONS", "/nowhere", 204),
        ("GET", "/v1/auctions", 200),
        ("GET", "/v1/auctions/a", 404),
        ("PUT", "/v1/auctions", 405),
    ):
        status, headers, _ = ask(site, method, path, Origin="null")
        assert (status, headers["Access-Control-Allow-Origin"]) == (expected, "*")
        assert headers["Access-Control-Expose-Headers"] == "Date, Retry-After"
        assert "Access-Control-Allow-Credentials" not in headers
        if method == "OPTIONS":
            assert "POST" in headers["Access-Control-Allow-Methods"]
            assert "Content-Type" in headers["Access-Control-Allow-Headers"]
    assert headers["Allow"] == "GET, HEAD, OPTIONS"


def test_head_and_expect_on_one_connection(site):
    body = msgspec.json.encode(site.open("expect", EXAMPLE).submissions["a"])
    post = "POST /v1/auctions/expect/submissions HTTP/1.1\r\nHost: x\r\nExpect: 100-Continue\r\n"
    with socket.create_connection(("127.0.0.1", site.plain_port), 10) as link:
        stream = link.makefile("rb")

        def head(sent):
            link.sendall(sent)
            return stream.readline().split()[1], http.client.parse_headers(stream)

        status, fields = head(b"HEAD /v1/openapi.json HTTP/1.1\r\nHost: x\r\n\r\n")
        whole = ask(site, "GET", "/v1/openapi.json")[2]
        assert (status, int(fields["Content-Length"])) == (b"200", len(whole))
        assert head(f"{post}Content-Length: {len(body)}\r\n\r\n".encode())[0] == b"100"
        status, fields = head(body)
        assert status == b"200"
        assert b'"bidder":"a"' in stream.read(int(fields["Content-Length"]))
        assert head(f"{post}Content-Length: 99999\r\n\r\n".encode())[0] == b"413"


def test_plain_http_is_for_loopback_or_a_declared_proxy(site, tmp_path):
    market = market_at(site, f"http://localhost:{site.plain_port}/")
    assert "authority" not in tomllib.loads((site.folder / "printed.toml").read_text())
    KeyFile("a", "00" * 32, market).write(tmp_path / "a.toml")
    assert KeyFile.read(tmp_path / "a.toml").market == market
    site.open("plain")
    with GatewayClient(market) as gateway:
        assert "plain" in gateway.open_auctions()

    def address(url):
        return type(market)(gateway=url, auctioneer=market.auctioneer, agent=market.agent).address

    assert address("https://auction.example.org") == "auction.example.org:443"
    assert address("http://[::1]") == "[::1]:80"
    for url in (
        "http://192.0.2.1",
        "http://localhost.example.org",
        "https://a/b",
        "a:1",
        "ftp://a",
    ):
        with pytest.raises(InputError, match="gateway must be https"):
            address(url)
    with pytest.raises(InputError, match="behind_proxy"):
        PlainListener(listen="0.0.0.0:80")
    with pytest.raises(InputError, match="gateway's settings"):
        Config(role="agent", listen="a:1", plain=PlainListener(listen="[::]:80", behind_proxy=True))


def test_a_public_certificate_is_reloaded_and_its_expiry_is_told(site, monkeypatch):
    market = market_at(site, f"https://localhost:{site.public_port}")

    def listed():
        with GatewayClient(market) as public, site.gateway() as pinning:
            return public.open_auctions() == pinning.open_auctions()

    with pytest.raises(LinkError, match="names no authority"):
        listed()
    monkeypatch.setenv("SSL_CERT_FILE", str(site.authority.file))
    assert listed()

    site.authority.key.write_text("half of a renewal")
    assert listed()
    assert "public certificate not reloaded" in site.log("gateway")

    site.authority.issue(days=-0.01)
    with pytest.raises(LinkError, match=r"has expired.*operator must renew it"):
        listed()
    assert "public certificate expired" in site.obstacle("gateway")
    shown = cli("status", "--config", site.config("operator"), status=1)
    assert "the gateway's public certificate expired" in shown.stderr

    site.authority.issue()
    assert listed()
    assert site.obstacle("gateway") is None


@contextmanager
def nginx_sample(site, folder, upstream, listening=""):
    """Runs it on loopback, and gives its port."""
    port, inner = free_ports(2)
    live = "/etc/letsencrypt/live/auction.example.org"
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    paths = "".join(f"{kind}_temp_path {folder}/{kind};" for kind in kinds)
    text = (ROOT / "deploy/samples/auctioneer-host/nginx.conf").read_text()
    for old, new in {
        "user www-data;": "daemon off; master_process off;",
        "listen [::]:443;": "",
        "listen 443": f"listen 127.0.0.1:{port} {listening}",
        ":7480;": f":{upstream};",
        ":7481;": f":{inner};",
        ":7481 ": f":{inner} ",
        "http {": f"http {{ access_log off; {paths}",
        "/run/nginx.pid": f"{folder}/{port}.pid",
        "/var/log/nginx/error.log": "stderr",
        f"{live}/fullchain.pem": str(site.authority.chain),
        f"{live}/privkey.pem": str(site.authority.key),
    }.items():
        assert old in text
        text = text.replace(old, new)
    (config := folder / f"{port}.conf").write_text(text)

    def listens():
        assert nginx.poll() is None
        return (folder / f"{port}.pid").exists()

    with subprocess.Popen([NGINX, "-e", "stderr", "-c", config]) as nginx:
        try:
            until(listens)
            yield port
        finally:
            nginx.kill()


@needs_nginx
def test_the_nginx_sample(site, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(site.authority.file))
    auction = site.open("proxied", EXAMPLE)
    with (
        nginx_sample(site, tmp_path, site.plain_port) as port,
        nginx_sample(site, tmp_path, *free_ports(1)) as down_port,
    ):
        with GatewayClient(market_at(site, f"https://localhost:{port}")) as gateway:
            for submission in auction.submissions.values():
                gateway.submit("proxied", submission)
            assert auction.close().counted == gateway.outcome("proxied").counted
        down = GatewayClient(market_at(site, f"https://localhost:{down_port}"))
        with down, pytest.raises(LinkError, match="answered 502 Bad Gateway; try again"):
            down.open_auctions()
        for each, status in ((port, 200), (down_port, 502)):
            with closing(http.client.HTTPSConnection("localhost", each)) as link:
                link.request("GET", "/v1/auctions")
                response = link.getresponse()
                origins = response.headers.get_all("Access-Control-Allow-Origin")
                assert (response.status, origins) == (status, ["*"])


@needs_nginx
@pytest.mark.parametrize(
    ("holder", "same", "other"),
    [
        ("192.0.2.1", "192.0.2.1", "192.0.2.2"),
        ("2001:db8:a:41::1", "2001:db8:a:41:8000::2", "2001:db8:a:61::1"),  # Bytes \n, A and a.
    ],
)
def test_the_nginx_sample_counts_unfinished_heads_by_source(site, tmp_path, holder, same, other):
    context = ssl.create_default_context(cafile=site.authority.file)
    # Every connection is on loopback, and its PROXY line tells nginx which source to take it for.
    told = "proxy_protocol; set_real_ip_from 127.0.0.1"
    with nginx_sample(site, tmp_path, site.plain_port, told) as port, ExitStack() as held:

        def begin(source):
            link = held.enter_context(socket.create_connection(("127.0.0.1", port), 10))
            link.sendall(f"PROXY TCP{6 if ':' in source else 4} {source} {source} 1 1\r\n".encode())
            link = held.enter_context(context.wrap_socket(link, server_hostname="localhost"))
            link.sendall(b"GET /v1/auctions HTTP/1.1\r\nHost: x\r\n")
            return link

        for _ in range(128):
            begin(holder)
        with pytest.raises((ConnectionError, ssl.SSLEOFError)):
            begin(same)
        (link := begin(other)).sendall(b"\r\n")
        assert link.recv(12) == b"HTTP/1.1 200"
