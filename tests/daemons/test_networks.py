"""Slow links, crowded listeners, IPv6, rejected certificates and new addresses."""

import asyncio
import json
import socket
from contextlib import AsyncExitStack

import pytest
from aiohttp import web
from click.testing import CliRunner

from ppmcsa.addresses import split_address
from ppmcsa.cli import ppmcsa
from ppmcsa.daemon.http import serving_http
from ppmcsa.daemon.listener import serving_peers
from ppmcsa.daemon.logs import Log
from ppmcsa.daemon.seats import source_of
from ppmcsa.deployment.config import Limits
from ppmcsa.deployment.home import Home
from ppmcsa.errors import InputError, LinkError
from ppmcsa.link import connection, tls
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Ping
from ppmcsa.link.requests import Document
from ppmcsa.runner.cluster import free_ports

LOG = Log("agent", as_json=True)


def has_ipv6():
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        return False
    return True


def agent(standing, handler):
    return serving_peers(standing.homes["agent"], {"auctioneer": handler}, LOG)


def dial(standing, address=None, patience=30, home=None):
    address = address or split_address(standing.homes["agent"].config.listen)
    context = (home or standing.homes["auctioneer"]).client_context("agent")
    return Channel.connect(address, context, "agent", patience)


async def echo(channel):
    while True:
        await channel.send(await channel.receive(Ping, Document))


async def hello(request):
    return web.Response(text="hello")


def web_server(address, context=None, handler=hello, **limits):
    return serving_http(address, lambda: context, Limits(**limits), handler, None, LOG)


async def is_served(streams):
    reader, writer = streams
    writer.write(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
    try:
        return bool(await reader.readuntil(b"hello"))
    except (OSError, asyncio.IncompleteReadError):
        return False


async def narrow(address):
    """A socket that holds little, so that its reader sets the pace."""
    link = socket.socket()
    link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 16_384)
    link.setblocking(False)
    await asyncio.get_running_loop().sock_connect(link, address)
    return link


async def test_a_slow_link_is_not_silent_but_a_stopped_one_is(standing):
    """Each frame takes more than twice the patience, and the sender closes long before the end."""
    standing.configure("agent", limits={"silence_seconds": 0.8})
    message, flowing, loop = Document(bytes(2 << 20)), asyncio.Event(), asyncio.get_running_loop()

    async def relay(reader, writer):
        async def up():
            while data := await reader.read(65_536):
                await loop.sock_sendall(far, data)

        with await narrow(split_address(standing.homes["agent"].config.listen)) as far:
            upwards = asyncio.create_task(up())
            while await flowing.wait() and (data := await loop.sock_recv(far, 12_000)):
                writer.write(data)
                await asyncio.sleep(0.02)
            upwards.cancel()
            writer.close()

    async def send(channel):
        await channel.send(message)

    async with agent(standing, send), await asyncio.start_server(relay, "127.0.0.1") as server:
        flowing.set()
        async with await dial(standing, server.sockets[0].getsockname(), 0.8) as channel:
            assert await channel.receive(Document) == message
        async with await dial(standing, server.sockets[0].getsockname(), 0.8) as channel:
            flowing.clear()
            with pytest.raises(LinkError, match=r"silent for 0\.8 s"):
                await channel.receive(Document)


async def test_a_sender_gives_up_on_a_peer_that_neither_reads_nor_pulses(standing):
    async def frozen(channel):
        channel._pulsing.cancel()
        await asyncio.Event().wait()

    async with agent(standing, frozen), await dial(standing, patience=0.5) as channel:
        with pytest.raises(LinkError, match="silent"):
            for _ in range(100):
                await channel.send(Document(bytes(1 << 20)))


async def test_a_slow_download_is_not_idle():
    async def large(request):
        return web.Response(body=bytes(5_000_000) + b"end")

    (port,), loop, tail = free_ports(1), asyncio.get_running_loop(), b""
    async with web_server(f"127.0.0.1:{port}", handler=large, idle_seconds=0.4):
        with await narrow(("127.0.0.1", port)) as link:
            await loop.sock_sendall(link, b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
            while data := await loop.sock_recv(link, 65_536):
                tail = (tail + data)[-3:]
                await asyncio.sleep(0.005)
    assert tail == b"end"


async def test_one_source_may_fill_a_listener_but_not_lock_others_out():
    (port,) = free_ports(1)
    async with web_server(f"127.0.0.1:{port}", connections=64), AsyncExitStack() as held:

        async def connect(source):
            streams = await asyncio.open_connection("127.0.0.1", port, local_addr=(source, 0))
            held.callback(streams[1].close)
            return streams

        crowd = [await connect("127.0.0.2") for _ in range(64)]
        assert all([await is_served(each) for each in crowd])
        assert not await is_served(await connect("127.0.0.2"))
        others = [await connect("127.0.0.3") for _ in range(3)]
        assert not await is_served(await connect("127.0.0.2"))
        assert [await is_served(each) for each in crowd + others] == [False] * 3 + [True] * 64


async def test_strangers_neither_lock_a_peer_out_nor_take_its_seat(standing):
    standing.configure("agent", limits={"connections": 4})
    address = split_address(standing.homes["agent"].config.listen)
    async with agent(standing, echo), AsyncExitStack() as held:

        async def crowd(sources):
            for source in sources:
                _, writer = await asyncio.open_connection(*address, local_addr=(source, 0))
                held.callback(writer.close)

        async def answers(channel):
            await channel.send(Ping([]))
            return await channel.receive(Ping)

        await crowd(["127.0.0.2"] * 4)
        peers = [await held.enter_async_context(await dial(standing)) for _ in range(2)]
        assert all([await answers(peer) for peer in peers])
        await crowd(f"127.0.0.{n}" for n in range(3, 12))
        peers.append(await held.enter_async_context(await dial(standing)))
        assert all([await answers(peer) for peer in peers])


async def test_peers_that_never_hang_up_keep_no_seat_and_few_sockets(standing, monkeypatch):
    async def answer(channel):
        await channel.send(await channel.receive(Ping))

    standing.configure("agent", limits={"connections": 2})
    monkeypatch.setattr(connection, "MOST_LINGERING", 3)
    async with agent(standing, answer), AsyncExitStack() as held:
        for _ in range(8):
            channel = await held.enter_async_context(await dial(standing))
            await channel.send(Ping([]))
            await channel.receive(Ping)
        await asyncio.sleep(0.05)
        assert len(connection._lingering) == 3


def test_a_source_is_an_ipv4_address_or_a_64():
    assert source_of("2001:db8::1") == source_of("2001:db8::5:6:7:8") != source_of("2001:db8:0:1::")
    assert source_of("::ffff:192.0.2.1") == source_of("192.0.2.1") != source_of("::ffff:192.0.2.2")


@pytest.mark.skipif(not has_ipv6(), reason="needs IPv6 on loopback")
async def test_ipv6_and_both_families_on_one_port(tmp_path):
    (port,) = free_ports(1)
    home = Home.create(tmp_path, "gateway", address=f"[::1]:{port}", hosts=["[::1]", "127.0.0.1"])
    assert home.config.listen == f"[::]:{port}"
    async with web_server(home.config.listen, home.server_context()):
        for host in ("::1", "127.0.0.1"):
            context = tls.client_context(home.card.authority)
            streams = await asyncio.open_connection(host, port, ssl=context)
            assert await is_served(streams)
            streams[1].close()
    with pytest.raises(InputError, match="without a port"):
        home.renew(hosts=["localhost:7400"])


async def test_each_side_of_a_rejected_certificate_gives_the_remedy(standing, tmp_path, caplog):
    caplog.set_level("INFO", "ppmcsa")
    stranger = Home.create(tmp_path / "stranger", "auctioneer", address="localhost:1")
    stranger.trust(standing.homes["agent"].card)
    async with agent(standing, echo):
        with pytest.raises(LinkError, match=r"rejects this daemon's certificate.*keys trust"):
            async with await dial(standing, home=stranger) as channel:
                await channel.send(Ping([]))
                await channel.receive(Ping)
        other = Home.create(tmp_path / "other", "agent", address="localhost:1")
        stranger.trust(other.card, replace=True)
        with pytest.raises(LinkError, match=r"not trusted.*keys trust` on the agent's own card"):
            await dial(standing, home=stranger)
        async with asyncio.timeout(30):
            while len(caplog.messages) < 2:  # noqa: ASYNC110
                await asyncio.sleep(0.01)
    rejecting, rejected = (json.loads(line)["why"] for line in caplog.messages)
    assert "keys trust` on its card here" in rejecting
    assert "keys trust` on agent.card.toml" in rejected


async def test_the_card_and_the_certificate_follow_a_move(standing):
    def keys(role, *arguments):
        arguments = ["keys", *arguments, "--config", standing.config(role)]
        return CliRunner().invoke(ppmcsa, list(map(str, arguments)), catch_exceptions=False).stdout

    (port,), before = free_ports(1), standing.homes["gateway"]
    said = keys("gateway", "renew", "--address", f"127.0.0.2:{port}")
    assert f'listen = "0.0.0.0:{port}"' in said
    assert f"now at 127.0.0.2:{port}" in keys("operator", "trust", before.card_path)
    assert f'gateway = "https://127.0.0.2:{port}"' in keys("operator", "market")
    moved = Home(before.config_path)
    assert moved.card.fingerprint == before.card.fingerprint
    async with web_server(moved.card.address, moved.server_context()):
        context = tls.client_context(before.card.authority)
        link = await asyncio.open_connection("127.0.0.2", port, ssl=context)
        assert await is_served(link)
        link[1].close()
