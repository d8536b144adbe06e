"""A link between auctioneer and agent that can stop at a chosen frame.

It holds both parties' TLS keys, so a test can strike at an exact point with no hook in the product.
"""

import asyncio
import threading
from contextlib import suppress

import msgpack

from ppmcsa.addresses import split_address
from ppmcsa.link.frames import HEADER


class Wiretap:
    def __init__(self, standing):
        self._agent = split_address(standing.homes["agent"].config.listen)
        self._as_auctioneer = standing.homes["auctioneer"].client_context("agent")
        self._frames, self._writers, self._stop_at = [], [], None
        self.stopped = threading.Event()
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        context = standing.homes["agent"].server_context("auctioneer")
        self._server = self._run(asyncio.start_server(self._serve, "127.0.0.1", 0, ssl=context))
        port = self._server.sockets[0].getsockname()[1]
        standing.configure("auctioneer", addresses={"agent": f"127.0.0.1:{port}"})

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()

    def stop_at(self, message, nth=1):
        """From that frame on, its connection is silent both ways, until `cut`."""
        self._stop_at = message.KIND, len(self.seen(message)) + nth
        self.stopped.clear()

    def seen(self, message):
        """The fields of each such message that was sent, the one stopped at included."""
        return [fields for kind, fields in self._frames if kind == message.KIND]

    async def _serve(self, near_reader, near_writer):
        silent = False

        async def carry(reader, writer):
            nonlocal silent
            with suppress(OSError, asyncio.IncompleteReadError):
                while not silent:
                    header = await reader.readexactly(HEADER.size)
                    length, _, kind, _ = HEADER.unpack(header)
                    body = await reader.readexactly(length)
                    if length and not silent:
                        self._frames.append((kind, msgpack.unpackb(body)))
                        if (kind, sum(k == kind for k, _ in self._frames)) == self._stop_at:
                            silent = True
                            self.stopped.set()
                    if not silent:
                        writer.write(header + body)
                        await writer.drain()
            if not silent:
                writer.close()

        try:
            far = await asyncio.open_connection(*self._agent, ssl=self._as_auctioneer)
        except OSError:
            near_writer.close()
            return
        self._writers += [near_writer, far[1]]
        await asyncio.gather(carry(near_reader, far[1]), carry(far[0], near_writer))

    def cut(self):
        async def abort():
            while self._writers:
                self._writers.pop().transport.abort()

        self._run(abort())

    def close(self):
        async def end():
            self._server.close()
            if others := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(others, timeout=5)

        self.cut()
        self._run(end())
        self._loop.call_soon_threadsafe(self._loop.stop)
