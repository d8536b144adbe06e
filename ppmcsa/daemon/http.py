"""aiohttp's server under this project's limits on connections, heads and idle time."""

import asyncio
import logging
import socket
import ssl
from collections.abc import Awaitable, Callable
from contextlib import AbstractAsyncContextManager, suppress

from aiohttp import web
from aiohttp.http_exceptions import LineTooLong

from ppmcsa.daemon.listener import adopt, listening
from ppmcsa.daemon.logs import Log
from ppmcsa.daemon.seats import Seat
from ppmcsa.deployment.config import Limits
from ppmcsa.link.stream import traffic

MAX_LINE = 2048
MAX_HEADERS = 40

Handler = Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
Refuser = Callable[[str, str], web.Response]
"""Makes the reply for a code of `protocol.problems` and its detail."""
Security = Callable[[], ssl.SSLContext | None]
"""Asked at each connection. None is plain HTTP."""

# aiohttp would log each malformed request, which lets anybody fill the log.
_SILENT = logging.Logger("aiohttp", logging.CRITICAL + 1)


class _Connection(web.RequestHandler):
    """Has `idle_seconds` for each whole request, however slowly its bytes drip in."""

    deadline: asyncio.Timeout
    idle_seconds: float
    lost: asyncio.Event
    refuse: Refuser

    def handle_error(
        self,
        request: web.BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> web.StreamResponse:
        """For what the parser refuses. aiohttp's own reply is text that quotes the request."""
        if status != 400:
            return super().handle_error(request, status, exc, message)
        if isinstance(exc, LineTooLong) or "Too many headers" in (message or ""):
            limit = f"a request's head may have {MAX_HEADERS} fields of {MAX_LINE:,} bytes"
            return self.refuse("head-too-large", limit)
        return self.refuse("malformed", "this is no well-formed HTTP/1.1 request")

    async def outlast(self, transport: asyncio.Transport) -> None:
        """Returns when it is lost or idle. A client that is still taking a reply is not idle."""
        until, taken = self.deadline.when(), 0
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout_at(until) as self.deadline:
                    await self.lost.wait()
            now = traffic(transport)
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
        connection.refuse = refuse
        with suppress(OSError):
            async with asyncio.timeout(limits.idle_seconds) as connection.deadline:
                transport = await adopt(accepted, connection, security(), limits.idle_seconds)
            try:
                await connection.outlast(transport)
            finally:
                transport.abort()

    return listening(address, limits.connections, serve, log)
