"""A TCP relay that delays and paces what it carries, as a long link would."""

import queue
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

_READ_BYTES = 1 << 20
_READS_IN_FLIGHT = 256
_PACING_SECONDS = 0.005


class Link(NamedTuple):
    round_trip_seconds: float
    bits_per_second: float = float("inf")
    """Each direction has this bandwidth to itself."""


def _carry(source: socket.socket, sink: socket.socket, link: Link) -> None:
    delay, free_at = link.round_trip_seconds / 2, 0.0
    read_bytes = int(min(_READ_BYTES, link.bits_per_second / 8 * _PACING_SECONDS))
    in_flight: queue.Queue[tuple[float, bytes]] = queue.Queue(_READS_IN_FLIGHT)

    def deliver() -> None:
        while True:
            due, data = in_flight.get()
            time.sleep(max(0, due - time.monotonic()))
            with suppress(OSError):
                if data:
                    sink.sendall(data)
                else:
                    sink.shutdown(socket.SHUT_WR)
            if not data:
                return

    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    delivering = threading.Thread(target=deliver, daemon=True)
    delivering.start()
    with suppress(OSError):
        while data := source.recv(read_bytes):
            free_at = max(free_at, time.monotonic()) + 8 * len(data) / link.bits_per_second
            in_flight.put((free_at + delay, data))
    in_flight.put((time.monotonic() + delay, b""))
    delivering.join()


def _relay(near: socket.socket, target: tuple[str, int], link: Link) -> None:
    time.sleep(link.round_trip_seconds)  # Wait for TCP's handshake, which loopback made instant.
    with suppress(OSError), near, socket.create_connection(target) as far:
        back = threading.Thread(target=_carry, args=(far, near, link), daemon=True)
        back.start()
        _carry(near, far, link)
        back.join()


@contextmanager
def delaying_relay(target: tuple[str, int], link: Link) -> Iterator[int]:
    """Yield a loopback port that leads to `target` with the delay and bandwidth of `link`."""

    def accept() -> None:
        with suppress(OSError):
            while True:
                near, _ = server.accept()
                threading.Thread(target=_relay, args=(near, target, link), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield server.getsockname()[1]
        finally:
            with suppress(OSError):
                server.shutdown(socket.SHUT_RDWR)  # Closing alone does not wake `accept`.
