"""Garbling and evaluation in a worker thread, which itself moves the tables over the channel."""

import asyncio
from collections.abc import Callable

from ppmcsa.errors import LinkError
from ppmcsa.garbling import Wires
from ppmcsa.garbling.halfgates import TABLE_BYTES, Evaluator, Garbler, Preamble
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Tables
from ppmcsa.threads import blocking, in_thread

Progress = Callable[[int, int], None]
"""This is called on the event loop with the gates that have crossed, and their total."""


class _Stream:
    """This counts a worker's gates, and stops it at its next chunk: no thread can be cancelled."""

    def __init__(self, progress: Progress) -> None:
        self.gates = self.total = 0
        self._progress, self._loop, self._running = progress, asyncio.get_running_loop(), True

    def _tell(self, gates: int) -> None:
        if self._running:
            self._progress(gates, max(gates, self.total))

    def crossed(self, chunk: memoryview) -> None:
        if not self._running:
            raise LinkError("the run has ended")
        self.gates += len(chunk) // TABLE_BYTES
        self._loop.call_soon_threadsafe(self._tell, self.gates)

    async def run(self, work: Callable[[], Wires], and_gates: int) -> Wires:
        self.total = and_gates
        try:
            return await in_thread(work)
        finally:
            self._running = False


class TableSender:
    """This garbles one run and sends its tables. It stalls while the socket's buffer is full."""

    def __init__(self, channel: Channel, progress: Progress, offset: bytes | None = None) -> None:
        self.garbler = Garbler(self._send, offset)
        self._channel, self._stream = channel, _Stream(progress)

    def _send(self, chunk: memoryview) -> None:
        self._stream.crossed(chunk)
        blocking(self._channel.send_frames(Tables(chunk)))

    async def garble(self, circuit: Callable[[Garbler], Wires], and_gates: int) -> Wires:
        def work() -> Wires:
            outputs = circuit(self.garbler)
            self.garbler.finish()
            return outputs

        return await self._stream.run(work, and_gates)


async def evaluate(
    channel: Channel,
    preamble: Preamble,
    circuit: Callable[[Evaluator], Wires],
    and_gates: int,
    progress: Progress,
) -> Wires:
    """Evaluate the peer's circuit. Chunks are read on need, so the socket's buffer is the queue."""
    stream = _Stream(progress)

    def receive() -> memoryview:
        if stream.gates >= and_gates:
            raise LinkError("the agent announced fewer gates than the circuit has")
        chunk = blocking(channel.receive(Tables)).chunk
        stream.crossed(chunk)
        return chunk

    def work() -> Wires:
        evaluator = Evaluator(preamble, receive)
        outputs = circuit(evaluator)
        evaluator.finish()
        if evaluator.and_gates != and_gates:
            raise LinkError("the agent announced more gates than the circuit has")
        return outputs

    return await stream.run(work, and_gates)
