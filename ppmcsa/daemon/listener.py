"""Accepts connections up to a limit, counting those still in their TLS handshake."""

import asyncio
import socket
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from contextlib import AbstractAsyncContextManager, asynccontextmanager, suppress
from typing import Any, TypeVar

from ppmcsa.daemon.logs import Log, describe
from ppmcsa.daemon.tasks import Tasks
from ppmcsa.deployment.certificates import was_issued_by
from ppmcsa.deployment.config import Role, split_address
from ppmcsa.deployment.home import Home
from ppmcsa.errors import Error, InputError, LinkError, RefusedError, StorageError
from ppmcsa.link.channel import Channel
from ppmcsa.link.frames import MAX_FRAME, Refusal
from ppmcsa.link.tls import explain

P = TypeVar("P", bound=asyncio.BaseProtocol)


@asynccontextmanager
async def listening(
    address: str,
    limit: int,
    serve: Callable[[socket.socket], Coroutine[Any, Any, None]],
    log: Log,
) -> AsyncIterator[None]:
    """`serve` owns each socket, and lasts as long as its connection."""
    host, port = split_address(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server((host, port), family=family, backlog=1024)
    except OSError as fault:
        raise Error(f"cannot listen on {address}: {explain(fault)}; change config.toml") from None
    server.setblocking(False)
    connections = Tasks(log)

    async def accept() -> None:
        warned = float("-inf")
        while True:
            try:
                connection, _ = await asyncio.get_running_loop().sock_accept(server)
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            except OSError:  # Out of descriptors, or the peer left already.
                await asyncio.sleep(0.05)
                continue
            if len(connections) < limit:
                connections.start(serve(connection))
                continue
            connection.close()
            if time.monotonic() > warned + 10:
                warned = time.monotonic()
                log.warn("connection limit reached", limit=limit)

    accepting = Tasks(log)
    accepting.start(accept())
    try:
        yield
    finally:
        await accepting.stop()
        server.close()
        await connections.stop()


async def adopt(
    connection: socket.socket, protocol: P, context: ssl.SSLContext | None, patience: float
) -> asyncio.Transport:
    """Shake hands if there is a context. Raises `OSError`, and then the socket is closed."""
    transport, _ = await asyncio.get_running_loop().connect_accepted_socket(
        lambda: protocol,
        connection,
        ssl=context,
        ssl_handshake_timeout=patience if context else None,
    )
    return transport


def refusal(fault: Exception) -> Refusal:
    """What a peer is told of a failure."""
    if isinstance(fault, RefusedError):
        return Refusal(fault.code, str(fault))
    for kind, code in (
        (InputError, "malformed"),
        (StorageError, "storage"),
        (Error, "unavailable"),
    ):
        if isinstance(fault, kind):
            return Refusal(code, str(fault))
    return Refusal("internal", "the daemon failed unexpectedly; its log says where")


def serving_peers(
    home: Home, handlers: dict[Role, Callable[[Channel], Awaitable[None]]], log: Log
) -> AbstractAsyncContextManager[None]:
    """Mutual TLS. A peer reaches only the handler of the role whose authority vouches for it."""
    context, limits = home.server_context(*handlers), home.config.limits
    authorities = {role: home.peer(role).authority for role in handlers}

    async def serve(connection: socket.socket) -> None:
        reader = asyncio.StreamReader(limit=MAX_FRAME)
        protocol, source = asyncio.StreamReaderProtocol(reader), None
        try:
            with suppress(OSError):
                source = connection.getpeername()[0]
            transport = await adopt(connection, protocol, context, limits.idle_seconds)
        except OSError as fault:
            log.warn("peer turned away", source=source, why=explain(fault))
            return
        writer = asyncio.StreamWriter(transport, protocol, reader, asyncio.get_running_loop())
        async with Channel(reader, writer, "peer", limits.silence_seconds) as channel:
            try:
                roles = [
                    r for r, pem in authorities.items() if was_issued_by(channel.certificate, pem)
                ]
                if len(roles) != 1:
                    raise LinkError("its certificate belongs to no one role")
                channel.peer = roles[0]
                await handlers[roles[0]](channel)
            except Exception as fault:
                log.warn("conversation ended", peer=channel.peer, why=describe(fault))
                with suppress(LinkError):
                    await channel.send(refusal(fault))

    return listening(home.config.listen or "", limits.connections, serve, log)
