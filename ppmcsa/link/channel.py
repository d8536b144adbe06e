"""A connection between two daemons: typed messages, deadlines, pulses and a count of its bytes."""

import asyncio
import ssl
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Self

from ppmcsa.errors import LinkError
from ppmcsa.link import frames
from ppmcsa.link.frames import M, Message
from ppmcsa.link.tls import explain


class Channel:
    """Use as `async with`. Any wait on the peer ends after `patience` seconds of silence."""

    def __init__(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter, peer: str, patience: float
    ) -> None:
        self.peer = peer
        self.bytes = 0
        """Both ways, before TLS."""
        self.round_trips = 0
        self._reader, self._writer, self._patience = reader, writer, patience
        self._sending = asyncio.Lock()
        self._awaits_answer = False

    @classmethod
    async def connect(
        cls, address: tuple[str, int], context: ssl.SSLContext, peer: str, patience: float
    ) -> Self:
        try:
            async with asyncio.timeout(patience):
                streams = await asyncio.open_connection(
                    *address, ssl=context, limit=frames.MAX_FRAME
                )
        except OSError as fault:
            where = f"{address[0]}:{address[1]}"
            raise LinkError(f"cannot reach the {peer} at {where}: {explain(fault)}") from None
        return cls(*streams, peer, patience)

    @property
    def certificate(self) -> bytes:
        """The peer's, in DER."""
        return bytes(self._writer.get_extra_info("ssl_object").getpeercert(binary_form=True))

    async def __aenter__(self) -> Self:
        self._pulsing = asyncio.create_task(self._pulse())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._pulsing.cancel()
        self._writer.close()
        # A closing transport waits for the peer to take what is buffered, and it may never.
        asyncio.get_running_loop().call_later(self._patience, self._writer.transport.abort)
        self._reader.set_exception(ConnectionAbortedError())

    async def _pulse(self) -> None:
        with suppress(LinkError):
            while True:
                await asyncio.sleep(min(5, self._patience / 4))
                await self._write(frames.PULSE, b"")

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise LinkError(f"the {self.peer} was silent for {self._patience:g} s") from None
        except (OSError, asyncio.IncompleteReadError):
            raise LinkError(f"the connection to the {self.peer} was closed") from None

    async def _write(self, header: bytes, body: bytes | memoryview) -> None:
        with self._explained():
            if self._writer.is_closing():
                raise ConnectionResetError
            self._writer.writelines((header, body))
            self.bytes += len(header) + len(body)
            async with asyncio.timeout(self._patience):
                await self._writer.drain()

    async def send(self, message: Message) -> None:
        """Returns once the peer is keeping up: this is the back-pressure."""
        async with self._sending:
            self._awaits_answer |= message.AWAITS_ANSWER
            for header, body in frames.encode(message):
                await self._write(header, body)

    async def receive(self, *expected: type[M]) -> M:
        """The next message. A refusal is raised as `RefusedError`."""
        self.round_trips += self._awaits_answer
        self._awaits_answer = False
        decoder = frames.Decoder(expected)
        with self._explained():
            while True:
                async with asyncio.timeout(self._patience):
                    length = decoder.header(await self._reader.readexactly(frames.HEADER.size))
                    body = await self._reader.readexactly(length)
                self.bytes += frames.HEADER.size + length
                if body and (message := decoder.body(body)) is not None:
                    return message
