"""A connection between two daemons: typed messages, deadlines, pulses and a count of its bytes."""

import asyncio
import ssl
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Self

from ppmcsa.errors import LinkError
from ppmcsa.link import frames
from ppmcsa.link.frames import M, Message
from ppmcsa.link.stream import Reader, Writer
from ppmcsa.link.tls import explain, has_expired


class Channel:
    """Use as `async with`. Any wait on the peer ends after `patience` seconds with no byte."""

    def __init__(self, reader: Reader, peer: str, patience: float, dialled: bool = False) -> None:
        self.peer = peer
        self.bytes = 0
        """Both ways, before TLS."""
        self.round_trips = 0
        self._reader, self._writer, self._patience = reader, Writer(reader), patience
        self._dialled = dialled
        self._sending = asyncio.Lock()
        self._awaits_answer = False
        self._peeked: bytes | None = None

    @classmethod
    async def connect(
        cls, address: tuple[str, int], context: ssl.SSLContext, peer: str, patience: float
    ) -> Self:
        host, port = address
        try:
            async with asyncio.timeout(patience):
                loop = asyncio.get_running_loop()
                _, reader = await loop.create_connection(Reader, host, port, ssl=context)
        except OSError as fault:
            where = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
            why = explain(fault)
            if isinstance(fault, ssl.SSLCertVerificationError) and not has_expired(fault):
                why += f"; check the address, and run `ppmcsa keys trust` on the {peer}'s own card"
            raise LinkError(f"cannot reach the {peer} at {where}: {why}") from None
        return cls(reader, peer, patience, dialled=True)

    @property
    def certificate(self) -> bytes:
        """The peer's, in DER."""
        return self._reader.certificate

    async def __aenter__(self) -> Self:
        self._pulsing = asyncio.create_task(self._pulse())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._pulsing.cancel()
        self._reader.abandon()
        self._writer.close(self._patience)

    async def _pulse(self) -> None:
        with suppress(OSError):
            while True:
                await asyncio.sleep(min(5, self._patience / 4))
                self._writer.write(frames.PULSE)
                self.bytes += len(frames.PULSE)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise LinkError(f"the {self.peer} was silent for {self._patience:g} s") from None
        except OSError:
            closed = f"the connection to the {self.peer} was closed"
            if self._dialled and not self._reader.received:
                # In TLS 1.3 a client's handshake is over before its certificate is judged.
                closed += (
                    f" before any answer. Unless the {self.peer} just stopped, it rejects this "
                    "daemon's certificate: its owner runs `ppmcsa keys trust` on this role's card "
                    "and restarts it. Also check this certificate's expiry, and both clocks"
                )
            raise LinkError(closed) from None

    async def _write(self, header: bytes, body: bytes | memoryview) -> None:
        with self._explained():
            self._writer.write(header, body)
            self.bytes += len(header) + len(body)
            await self._writer.drain(self._patience)

    async def send(self, message: Message) -> None:
        """Returns once the peer is keeping up: this is the back-pressure."""
        async with self._sending:
            self._awaits_answer |= message.AWAITS_ANSWER
            for header, body in frames.encode(message):
                await self._write(header, body)

    async def _header(self) -> bytes:
        """The next that is no pulse."""
        header, self._peeked = self._peeked, None
        while header in (None, frames.PULSE):
            header = await self._reader.read(frames.HEADER.size, self._patience)
            self.bytes += len(header)
        assert header
        return header

    async def next_kind(self) -> int:
        """Of the message that `receive` will give. None of its body is read."""
        with self._explained():
            self._peeked = await self._header()
        return int(frames.HEADER.unpack(self._peeked)[2])

    async def receive(
        self, *expected: type[M], limits: Mapping[type[Message], int] | None = None
    ) -> M:
        """The next message. A refusal is raised as `RefusedError`."""
        self.round_trips += self._awaits_answer
        self._awaits_answer = False
        decoder = frames.Decoder(expected, limits)
        with self._explained():
            while True:
                length = decoder.header(await self._header())
                body = await self._reader.read(length, self._patience)
                self.bytes += length
                if (message := decoder.body(body)) is not None:
                    return message
