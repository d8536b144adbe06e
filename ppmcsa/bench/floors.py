"""A floor is the best that this machine can do. Targets are ratios to floors, as machines vary."""

import asyncio
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import msgspec
import numpy as np

from ppmcsa.daemon.lifecycle import new_event_loop
from ppmcsa.daemon.listener import adopt
from ppmcsa.deployment.config import Role
from ppmcsa.deployment.home import Home
from ppmcsa.garbling.halfgates import CHUNK_BYTES, Garbler
from ppmcsa.link.frames import MAX_FRAME
from ppmcsa.runner.cluster import throwaway_cluster

COPIED_BYTES = 84_000_000
_COPIES = 7
_BATCH = 8192
# Without these, glibc hands each buffer back to the system, and page faults inflate the floor.
_KEEP_FREED_MEMORY = {"MALLOC_MMAP_THRESHOLD_": "33554432", "MALLOC_TRIM_THRESHOLD_": "67108864"}


class Floors(msgspec.Struct, frozen=True):
    copy_seconds: float
    """This is the median of seven copies of 84 MB between processes, over uvloop's TLS streams."""
    aes_blocks_per_second: float | None
    """`openssl speed` measures this. It is None where that is not installed."""
    garbled_gates_per_second: float


async def _send_copies(home: Home, connection: socket.socket) -> None:
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    protocol = asyncio.StreamReaderProtocol(reader)
    transport = await adopt(connection, protocol, home.server_context("auctioneer"), patience=30)
    writer, chunk = asyncio.StreamWriter(transport, protocol, reader, loop), os.urandom(CHUNK_BYTES)
    while await reader.read(1):
        for sent in range(0, COPIED_BYTES, CHUNK_BYTES):
            writer.write(chunk[: COPIED_BYTES - sent])
            await writer.drain()


async def _time_copies(home: Home, connection: socket.socket) -> float:
    reader, writer = await asyncio.open_connection(
        sock=connection, ssl=home.client_context("agent"), server_hostname="", limit=MAX_FRAME
    )
    times = []
    for _ in range(_COPIES):
        started, left = time.perf_counter(), COPIED_BYTES
        writer.write(b"?")
        while left:
            left -= len(await reader.read(left) or await reader.readexactly(left))
        times.append(time.perf_counter() - started)
    writer.close()
    await writer.wait_closed()
    return median(times)


def _copy_seconds() -> float:
    with throwaway_cluster() as cluster, socket.create_server(("127.0.0.1", 0)) as server:

        def start(role: Role, connection: socket.socket) -> subprocess.Popen[bytes]:
            with connection:
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return subprocess.Popen(
                    [sys.executable, "-Pm", __name__, cluster.homes[role].config_path],
                    stdin=connection.fileno(),
                    stdout=subprocess.PIPE,
                    env=os.environ | _KEEP_FREED_MEMORY,
                )

        with (
            start("auctioneer", socket.create_connection(server.getsockname())) as receiver,
            start("agent", server.accept()[0]),
        ):
            return float(receiver.communicate()[0])


def _aes_blocks_per_second() -> float | None:
    if not shutil.which("openssl"):
        return None
    command = ["openssl", "speed", "-seconds", "1", "-bytes", "16384", "-evp", "aes-128-ecb"]
    said = subprocess.run(command, capture_output=True, text=True).stdout
    found = re.search(r"aes-128-ecb\s+([0-9.]+)k", said, re.IGNORECASE)
    return float(found[1]) * 1000 / 16 if found else None


def _garbled_gates_per_second() -> float:
    """Measure garbling for a second of processor time, which `openssl speed` also counts by."""
    garbler = Garbler(lambda chunk: None)
    wires = garbler.own_input(np.zeros(2 * _BATCH, np.bool_))
    a, b = wires[:_BATCH], wires[_BATCH:]
    started = time.thread_time()
    while (elapsed := time.thread_time() - started) < 1:
        a &= b
    return garbler.and_gates / elapsed


def measure_floors() -> Floors:
    return Floors(_copy_seconds(), _aes_blocks_per_second(), _garbled_gates_per_second())


if __name__ == "__main__":  # `_copy_seconds` runs this module as each end of its connection.
    own, link = Home(Path(sys.argv[1])), socket.socket(fileno=os.dup(0))
    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        if own.role == "agent":
            runner.run(_send_copies(own, link))
        else:
            print(runner.run(_time_copies(own, link)))
