"""aiohttp's server under this project's limits on connections, heads and idle time."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress
from typing import Any, cast

from aiohttp import EMPTY_PAYLOAD, StreamReader, web
from aiohttp.http_exceptions import HttpProcessingError, LineTooLong
from aiohttp.web_protocol import ERROR

from ppmcsa.daemon.listener import adopt, listening
from ppmcsa.daemon.logs import Log
from ppmcsa.daemon.seats import Seat
from ppmcsa.deployment.config import Limits
from ppmcsa.link.traffic import traffic

MAX_LINE = 2048
MAX_HEADERS = 40

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
Refuser = Callable[[str, str], web.Response]
"""This makes the reply for a code of `protocol.problems` and its detail."""
Security = Callable[[], ssl.SSLContext | None]
"""This gives the TLS context for each new connection, or None for plain HTTP."""

# aiohttp would log each malformed request, which lets anybody fill the log.
_SILENT = logging.Logger("aiohttp", logging.CRITICAL + 1)
_REFUSALS = {
    "malformed": "this is no well-formed HTTP/1.1 request",
    "head-too-large": f"a request's head may have {MAX_HEADERS} fields of {MAX_LINE:,} bytes",
}


class _Parser:
    """This turns what aiohttp's parser refuses into a last request, with the refusal as method.

    Left alone, aiohttp answers some faults with text that quotes the request, and others never.
    No client can send such a method, since a parsed one is in capitals.
    """

    def __init__(self, parser: Any) -> None:
        self._parser = parser
        self._body: StreamReader = EMPTY_PAYLOAD

    def __getattr__(self, name: str) -> Any:
        return getattr(self._parser, name)

    def feed_data(self, data: bytes) -> object:
        try:
            requests, upgraded, tail = self._parser.feed_data(data)
            for head, body in requests:
                _ = head.url.host  # It is decoded on first use, where nothing would catch a fault.
                self._body = body
        except (HttpProcessingError, ValueError) as fault:
            if not self._body.is_eof():  # Its handler would wait for the rest.
                self._body.set_exception(web.RequestPayloadError())
            large = isinstance(fault, LineTooLong) or "Too many headers" in str(fault)
            refused = ERROR._replace(method="head-too-large" if large else "malformed")
            return [(refused, EMPTY_PAYLOAD)], False, b""
        return requests, upgraded, tail


class _Connection(web.RequestHandler):
    """A connection has `idle_seconds` for each whole request, however slowly its bytes drip in."""

    deadline: asyncio.Timeout
    idle_seconds: float
    lost: asyncio.Event

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._parser = cast(Any, _Parser(self._parser))
        super().connection_made(transport)

    async def outlast(self, transport: asyncio.Transport) -> None:
        """Wait until the connection is lost or idle. A client still taking a reply is not idle."""
        until, taken = self.deadline.when(), 0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until) as self.deadline:
                    await self.lost.wait()
            now = traffic(transport.get_extra_info("socket"))
            if self.lost.is_set() or not now.unsent or now.acknowledged == taken:
                return
            until = asyncio.get_running_loop().time() + self.idle_seconds
            taken = now.acknowledged

    def connection_lost(self, exc: BaseException | None) -> None:
        super().connection_lost(exc)
        self.lost.set()


def allow_time(request: web.BaseRequest, extra: float = 0) -> None:
    """Restart the connection's idle time, as the client has done its part."""
    connection = request.protocol
    assert isinstance(connection, _Connection)
    with suppress(RuntimeError):  # It ran out already.
        now = asyncio.get_running_loop().time()
        connection.deadline.reschedule(now + connection.idle_seconds + extra)


def serving_http(
    address: str, security: Security, limits: Limits, handler: Handler, refuse: Refuser, log: Log
) -> AbstractAsyncContextManager[None]:
    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        if detail := _REFUSALS.get(request.method):
            return refuse(request.method, detail)
        response = await handler(request)
        allow_time(request)
        return response

    server = web.Server(handle)

    async def serve(accepted: socket.socket, seat: Seat) -> None:
        connection = _Connection(
            server,
            loop=asyncio.get_running_loop(),
            logger=_SILENT,
            access_log=_SILENT,
            max_line_size=MAX_LINE,
            max_field_size=MAX_LINE,
            max_headers=MAX_HEADERS,
            auto_decompress=False,
            lingering_time=2,
        )
        connection.idle_seconds, connection.lost = limits.idle_seconds, asyncio.Event()
        with suppress(OSError):
            async with asyncio.timeout(limits.idle_seconds) as connection.deadline:
                transport = await adopt(accepted, connection, security(), limits.idle_seconds)
            try:
                await connection.outlast(transport)
            finally:
                transport.abort()

    return listening(address, limits.connections, serve, log)
