"""The kernel's byte counts, which alone show progress when buffers hold minutes of a slow link."""

import socket
import struct
from contextlib import suppress
from typing import NamedTuple

_TCP_INFO = struct.Struct("120xQQ8xI")  # Linux's bytes_acked, bytes_received and notsent_bytes.


class Traffic(NamedTuple):
    """These are a socket's byte counts, or zeros where the system does not tell."""

    acknowledged: int = 0
    received: int = 0
    unsent: int = 0


def traffic(link: socket.socket) -> Traffic:
    with suppress(OSError, AttributeError, ValueError, struct.error):
        info = link.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
        return Traffic(*_TCP_INFO.unpack(info))
    return Traffic()
