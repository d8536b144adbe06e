"""Garbling and evaluation in a worker thread, with tables crossing a channel as they are made."""

import asyncio
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future

from ppmcsa.errors import LinkError
from ppmcsa.garbling import Wires
from ppmcsa.garbling.halfgates import TABLE_BYTES, Evaluator, Garbler, Preamble
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Tables
from ppmcsa.link.threads import in_thread

QUEUED_CHUNKS = 2

Progress = Callable[[int, int], None]
"""Told, on the event loop, the gates that have crossed and their total."""


class TableSender:
    """One run's garbler. It stalls while `QUEUED_CHUNKS` wait for the channel."""

    def __init__(self, channel: Channel, progress: Progress) -> None:
        self.garbler = Garbler(self._queue)
        self._channel, self._progress = channel, progress
        self._loop = asyncio.get_running_loop()
        self._queued: deque[Future[None]] = deque()
        self._sent = self._total = 0

    async def _send(self, tables: Tables) -> None:
        await self._channel.send(tables)
        self._sent += len(tables.chunk) // TABLE_BYTES
        self._progress(self._sent, max(self._sent, self._total))

    def _wait(self, leaving: int) -> None:
        while len(self._queued) > leaving:
            self._queued.popleft().result()

    def _queue(self, chunk: memoryview) -> None:
        self._wait(leaving=QUEUED_CHUNKS - 1)
        sending = self._send(Tables(bytes(chunk)))
        self._queued.append(asyncio.run_coroutine_threadsafe(sending, self._loop))

    async def garble(self, circuit: Callable[[Garbler], Wires], and_gates: int) -> Wires:
        garbler, self._total = self.garbler, and_gates

        def work() -> Wires:
            outputs = circuit(garbler)
            garbler.finish()
            self._wait(leaving=0)
            return outputs

        return await in_thread(work)


async def evaluate(
    channel: Channel,
    preamble: Preamble,
    circuit: Callable[[Evaluator], Wires],
    and_gates: int,
    progress: Progress,
) -> Wires:
    """Reads a chunk only when the circuit needs it, so the channel's buffer is the queue."""
    loop = asyncio.get_running_loop()
    received = 0

    async def receive() -> bytes:
        nonlocal received
        if received >= and_gates:
            raise LinkError("the agent announced fewer gates than the circuit has")
        chunk = (await channel.receive(Tables)).chunk
        received += len(chunk) // TABLE_BYTES
        progress(received, and_gates)
        return chunk

    def work() -> Wires:
        evaluator = Evaluator(
            preamble, lambda: asyncio.run_coroutine_threadsafe(receive(), loop).result()
        )
        outputs = circuit(evaluator)
        evaluator.finish()
        if evaluator.and_gates != and_gates:
            raise LinkError("the agent announced more gates than the circuit has")
        return outputs

    return await in_thread(work)
