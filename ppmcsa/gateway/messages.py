"""HTTP's side of the gateway: reading a body, and writing JSON, problems and CORS."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

import msgspec
from aiohttp import HttpVersion11, web
from aiohttp.http import HttpProcessingError

from ppmcsa.daemon.http import allow_time
from ppmcsa.errors import RefusedError
from ppmcsa.protocol.problems import Problem

T = TypeVar("T")
MAX_BODY = 8192
_WRITTEN_AT_ONCE = 1 << 16

# Any origin is safe: there are no cookies, and a request has only the authority of its signature.
_HEADERS = {
    "Access-Control-Allow-Origin": "*",
    "Access-Control-Expose-Headers": "Date, Retry-After",
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
}
_JSON = _HEADERS | {"Content-Type": "application/json"}
_PROBLEM = _HEADERS | {"Content-Type": "application/problem+json"}
_PREFLIGHT = _HEADERS | {
    "Access-Control-Allow-Methods": "GET, HEAD, POST",
    "Access-Control-Allow-Headers": "Content-Type, *",
    "Access-Control-Allow-Private-Network": "true",
    "Access-Control-Max-Age": "7200",
}


async def _invite_body(request: web.BaseRequest) -> None:
    expects = request.headers.get("Expect", "").lower() == "100-continue"
    if expects and request.version >= HttpVersion11 and (request.content_length or 0) <= MAX_BODY:
        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
        request.writer.output_size = 0  # Or aiohttp would take the reply for begun.


async def read_body(request: web.BaseRequest, kind: type[T]) -> T:
    body = b""
    try:
        await _invite_body(request)
        while max(len(body), request.content_length or 0) <= MAX_BODY:
            if not (part := await request.content.read(MAX_BODY + 1)):
                return msgspec.json.decode(body, type=kind)
            body += part
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as fault:
        what = kind.__name__.lower()
        raise RefusedError("malformed", f"the body is not a {what}: {fault!s:.200}") from None
    except (OSError, web.RequestPayloadError, HttpProcessingError):
        raise RefusedError("malformed", "the body is truncated or badly framed") from None
    raise RefusedError("too-large", f"a body may have at most {MAX_BODY:,} bytes")


def preflight_response() -> web.Response:
    return web.Response(status=204, headers=_PREFLIGHT)


async def json_response(
    request: web.BaseRequest, body: bytes, turn: Callable[[], Awaitable[None]]
) -> web.StreamResponse:
    """Make the reply. A long one is sent here, and waits for a `turn` before each piece."""
    if len(body) <= _WRITTEN_AT_ONCE or request.method == "HEAD":
        return web.Response(body=body, headers=_JSON)
    # The body goes in pieces, or TLS would buffer a whole copy for each slow reader.
    response = web.StreamResponse(headers=_JSON)
    response.content_length = len(body)
    with suppress(OSError):
        await response.prepare(request)
        for start in range(0, len(body), _WRITTEN_AT_ONCE):
            allow_time(request)
            await turn()
            await response.write(body[start : start + _WRITTEN_AT_ONCE])
    return response


def problem_response(code: str, detail: str) -> web.Response:
    problem = Problem.of(code, detail)
    body = msgspec.json.encode(problem)
    response = web.Response(body=body, status=problem.status, headers=_PROBLEM)
    if code in ("rate-limited", "unavailable"):
        response.headers["Retry-After"] = "1"
    if code in ("malformed", "too-large", "head-too-large"):
        response.force_close()
    return response
