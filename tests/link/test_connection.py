"""A connection that the loop and worker threads share."""

import asyncio
import socket

import pytest

from ppmcsa.deployment.testbed import make_testbed
from ppmcsa.errors import LinkError
from ppmcsa.link import frames
from ppmcsa.link.channel import Channel
from ppmcsa.link.connection import Connection
from ppmcsa.link.exchange import Ping, Tables
from ppmcsa.threads import blocking, in_thread

CHUNKS = [bytes([n]) * (1 << 19) for n in range(40)]  # More than the sockets hold.


@pytest.fixture(scope="module")
def homes(tmp_path_factory):
    return make_testbed(tmp_path_factory.mktemp("homes"), range(20000, 20006))


@pytest.fixture(params=["asyncio", "uvloop"])
def play(request, homes):
    """Runs a scene between the side that dialled and the side that answered."""

    async def staged(scene, patience):
        with socket.create_server(("127.0.0.1", 0)) as server:
            dialling = socket.create_connection(server.getsockname())
            answering = server.accept()[0]
        ends = (
            Connection(dialling, homes["auctioneer"].client_context("agent"), patience, "agent"),
            Connection(answering, homes["agent"].server_context("auctioneer"), patience),
        )
        await asyncio.gather(*(end.shake_hands() for end in ends))
        try:
            await asyncio.wait_for(scene(*(Channel(end, "peer") for end in ends)), 30)
        finally:
            for end in ends:
                end.close()

    run = pytest.importorskip(request.param).run
    return lambda scene, patience=600: run(staged(scene, patience))


def pour(channel):
    for chunk in CHUNKS:
        blocking(channel.send_frames(Tables(memoryview(chunk))))


def collect(channel):
    return [bytes(blocking(channel.receive(Tables)).chunk) for _ in CHUNKS]


def test_threads_stream_both_ways_while_the_loop_pulses(play):
    async def scene(near, far):
        streams = asyncio.gather(*(in_thread(f, c) for f in (collect, pour) for c in (near, far)))
        while not streams.done():
            for channel in (near, far):
                channel._connection.write(frames.PULSE)
            await asyncio.sleep(0.001)
        assert (await streams)[:2] == [CHUNKS, CHUNKS]

    play(scene)


def test_a_busy_peers_unread_pulses_keep_a_sender_waiting(play):
    async def scene(near, far):
        async with near:
            pouring = asyncio.create_task(in_thread(pour, far))
            await asyncio.sleep(1.2)
            assert not pouring.done()
            assert await in_thread(collect, near) == CHUNKS
            await pouring

    play(scene, patience=0.8)


@pytest.mark.parametrize("work", [pour, collect])
def test_closing_frees_a_thread_that_waits(play, work):
    async def scene(near, far):
        async with near:
            waiting = asyncio.create_task(in_thread(work, near))
            await asyncio.sleep(0.1)
        with pytest.raises(LinkError, match="closed"):
            await asyncio.wait_for(waiting, 10)

    play(scene)


@pytest.mark.parametrize("speaker", [0, 1], ids=["dialled", "answered"])
def test_the_last_message_survives_bytes_that_were_never_read(play, speaker):
    async def scene(*ends):
        async def speak():
            async with ends[speaker]:
                await in_thread(pour, ends[speaker])

        speaking = asyncio.create_task(speak())
        async with ends[1 - speaker] as listener:
            for chunk in CHUNKS:
                await listener.send(Ping([]))
                assert (await listener.receive(Tables)).chunk == chunk
            with pytest.raises(LinkError, match="closed"):
                await listener.receive(Tables)
        await speaking

    play(scene)


def test_a_link_that_drops_after_a_pulse_is_no_rejected_certificate(play):
    async def scene(near, far):
        async with near:
            await far._connection.read(len(frames.PULSE))
            far._connection.close()
            with pytest.raises(LinkError, match=r"was closed$"):
                await near.receive(Ping)

    play(scene, patience=2)
