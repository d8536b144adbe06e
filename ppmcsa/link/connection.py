"""The two halves of a connection's bytes. A wait ends only when none has moved for too long."""

import asyncio
import socket
import struct
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple, cast

from ppmcsa.link.frames import MAX_FRAME

_TCP_INFO = struct.Struct("120xQQ8xI")  # Linux's bytes_acked, bytes_received and notsent_bytes.
_LINGER_STEP = 0.05
_LOOKS = 20
"""How often a wait looks for progress within its patience."""


class Traffic(NamedTuple):
    """A socket's bytes, or zeros where the system does not tell."""

    acknowledged: int = 0
    received: int = 0
    unsent: int = 0


def traffic(transport: asyncio.Transport) -> Traffic:
    """The kernel's buffers hold minutes of a slow link, so only its counts show that bytes move."""
    with suppress(OSError, AttributeError, ValueError, struct.error):
        link = transport.get_extra_info("socket")
        info = link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        return Traffic(*_TCP_INFO.unpack(info))
    return Traffic()


async def _wait(event: asyncio.Event, progress: Callable[[], object], patience: float) -> None:
    """Raises `TimeoutError` once `progress` has given one value for `patience` seconds."""
    seen, since = None, 0.0
    while not event.is_set():
        try:
            async with asyncio.timeout(patience / _LOOKS):
                await event.wait()
        except TimeoutError:
            if (now := progress()) != seen:
                seen, since = now, time.monotonic()
            elif time.monotonic() >= since + patience and not event.is_set():
                raise


class Reader(asyncio.Protocol):
    """Keeps chunks as they came and joins them once. `asyncio.StreamReader` copies them thrice."""

    transport: asyncio.Transport
    certificate: bytes

    def __init__(self) -> None:
        self.received, self.ended = 0, False
        self.writable = asyncio.Event()
        self.writable.set()
        self._chunks: deque[memoryview] = deque()
        self._held = self._wanted = 0
        self._paused = False
        self._enough = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        # Now, since a transport forgets it when the peer hangs up.
        self.certificate = transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        # uvloop drops what TLS has not decrypted when it sees the peer hang up. So in a pause, the
        # first such byte stops the socket's reads, and the hang-up waits in the kernel.
        transport.set_read_buffer_limits(high=1, low=0)  # type: ignore[attr-defined]

    def data_received(self, data: bytes) -> None:
        if self.ended:
            return
        self._chunks.append(memoryview(data))
        self._held += len(data)
        self.received += len(data)
        if self._held >= self._wanted:
            self._enough.set()
        if self._held > 2 * MAX_FRAME and not self._paused:
            self._paused = True
            self.transport.pause_reading()

    def connection_lost(self, exc: Exception | None) -> None:
        self.ended = True
        self._enough.set()
        self.writable.set()

    def pause_writing(self) -> None:
        self.writable.clear()

    def resume_writing(self) -> None:
        self.writable.set()

    def _resume(self) -> None:
        if self._paused and self._held <= MAX_FRAME and not self.ended:
            self._paused = False
            self.transport.resume_reading()

    def abandon(self) -> None:
        """Ends every wait, and drops what is unread."""
        self._chunks.clear()
        self._held = 0
        self._resume()
        self.connection_lost(None)

    def progress(self) -> tuple[int, int]:
        """Acknowledgements do not count here: a frozen peer's kernel still sends them."""
        return self.received, traffic(self.transport).received

    async def read(self, length: int, patience: float) -> bytes:
        """Exactly `length` bytes, which is at most `MAX_FRAME`. For one task at a time."""
        while self._held < length:
            if self.ended:
                raise ConnectionResetError
            self._wanted = length
            self._enough.clear()
            await _wait(self._enough, self.progress, patience)
        self._held -= length
        parts = []
        while length:
            chunk = self._chunks.popleft()
            if len(chunk) > length:
                self._chunks.appendleft(chunk[length:])
            parts.append(part := chunk[:length])
            length -= len(part)
        self._resume()
        return b"".join(parts)


class Writer:
    def __init__(self, reader: Reader) -> None:
        self.transport, self._reader = reader.transport, reader
        self._written = 0

    def write(self, *parts: bytes | memoryview) -> None:
        if self._reader.ended or self.transport.is_closing():
            raise ConnectionResetError
        self.transport.writelines(parts)
        self._written += sum(map(len, parts))

    def _progress(self) -> object:
        return self._reader.progress(), traffic(self.transport).acknowledged

    async def drain(self, patience: float) -> None:
        """Returns once the peer is keeping up."""
        if not self._reader.writable.is_set():
            await _wait(self._reader.writable, self._progress, patience)
            if self._reader.ended:
                raise ConnectionResetError

    def close(self, patience: float, seen: int = 0, waited: float = 0) -> None:
        """Returns at once, but lingers while the peer is still taking the last message."""
        loop, taken = asyncio.get_running_loop(), traffic(self.transport).acknowledged
        if 0 < taken < self._written and waited < patience and not self.transport.is_closing():
            waited = waited + _LINGER_STEP if taken == seen else 0
            loop.call_later(_LINGER_STEP, self.close, patience, taken, waited)
        else:
            self.transport.close()
            loop.call_later(patience, self.transport.abort)  # A peer may never answer the close.
