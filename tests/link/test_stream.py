import asyncio

import pytest

from ppmcsa.deployment.testbed import make_testbed
from ppmcsa.link.frames import MAX_FRAME
from ppmcsa.link.stream import Reader


@pytest.mark.parametrize("library", ["asyncio", "uvloop"])
@pytest.mark.parametrize("ending", ["close", "abort"])
def test_a_paused_reader_keeps_what_came_before_the_peer_hung_up(tmp_path, library, ending):
    homes = make_testbed(tmp_path, range(20000, 20006))
    bulk, tail = 2 * MAX_FRAME + 1, b"the last message"

    async def scene():
        peers = asyncio.Queue()
        context = homes["agent"].server_context("auctioneer")
        server = await asyncio.start_server(
            lambda _, writer: peers.put_nowait(writer), "127.0.0.1", 0, ssl=context
        )
        transport, reader = await asyncio.get_running_loop().create_connection(
            Reader,
            *server.sockets[0].getsockname(),
            ssl=homes["auctioneer"].client_context("agent"),
        )
        server.close()
        peer = await peers.get()
        peer.write(bytes(bulk))
        while reader.received < bulk:  # noqa: ASYNC110
            await asyncio.sleep(0.01)
        peer.write(tail)
        getattr(peer.transport, ending)()
        await asyncio.sleep(0.2)
        assert reader.received == bulk
        for length in (MAX_FRAME, MAX_FRAME, 1):
            await reader.read(length, 5)
        assert await reader.read(len(tail), 5) == tail
        with pytest.raises(ConnectionResetError):
            await reader.read(1, 5)
        transport.abort()

    pytest.importorskip(library).run(asyncio.wait_for(scene(), 30))
