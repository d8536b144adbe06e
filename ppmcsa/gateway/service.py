"""The gateway daemon: four routes, with every error an RFC 9457 document."""

import asyncio
import re
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress

import msgspec
from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client import Counter

from ppmcsa.daemon.http import allow_time, serving_http
from ppmcsa.daemon.logs import SUBMISSION, Log, describe
from ppmcsa.daemon.monitor import Readiness
from ppmcsa.daemon.tasks import Tasks
from ppmcsa.deployment.home import Home
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.gateway.upstream import Upstream
from ppmcsa.link.requests import Fetch, Submit
from ppmcsa.protocol.problems import Problem
from ppmcsa.protocol.submission import Submission

MAX_BODY = 8192
_WRITTEN_AT_ONCE = 1 << 16
_OUTCOME_KEPT_SECONDS = 10
_ROUTE = re.compile(r"/v1/auctions(?:/([A-Za-z0-9._-]{1,64})(?:/(submissions|outcome))?)?")
_REQUESTS = Counter("ppmcsa_http_requests", "Bidders' requests, by HTTP status", ["status"])


async def _read_submission(request: web.BaseRequest) -> Submission:
    body = b""
    try:
        while max(len(body), request.content_length or 0) <= MAX_BODY:
            if not (part := await request.content.read(MAX_BODY + 1)):
                return msgspec.json.decode(body, type=Submission)
            body += part
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as fault:
        raise RefusedError("malformed", f"the body is not a submission: {fault!s:.200}") from None
    except (OSError, web.RequestPayloadError, HttpProcessingError):
        raise RefusedError("malformed", "the body is truncated or badly framed") from None
    raise RefusedError("too-large", f"a body may have at most {MAX_BODY:,} bytes")


class Gateway:
    def __init__(self, upstream: Upstream, patience: float, log: Log) -> None:
        self._upstream, self._patience, self._log = upstream, patience, log
        self._outcomes: dict[str, asyncio.Task[bytes]] = {}

    async def _outcome(self, auction: str) -> bytes:
        """Everybody asks for an outcome at once, and it can be large: they share one copy."""
        if auction not in self._outcomes:

            def expire(task: asyncio.Task[bytes]) -> None:
                kept = 0 if task.cancelled() or task.exception() else _OUTCOME_KEPT_SECONDS
                asyncio.get_running_loop().call_later(kept, self._outcomes.pop, auction)

            fetching = self._upstream.call(Fetch("outcome", auction))
            self._outcomes[auction] = asyncio.create_task(fetching)
            self._outcomes[auction].add_done_callback(expire)
        return await asyncio.shield(self._outcomes[auction])

    async def _submit(self, request: web.BaseRequest, auction: str) -> bytes:
        submission, started = await _read_submission(request), time.monotonic()
        try:
            submission.check_form()  # The auctioneer knows the auction, and is stricter.
        except ValueError as fault:
            raise RefusedError("malformed", str(fault)) from None
        allow_time(request, self._patience)
        receipt = await self._upstream.call(Submit(auction, submission))
        self._log.about(auction, SUBMISSION).info(
            "receipt passed on",
            bytes=request.content.total_bytes,
            seconds=time.monotonic() - started,
        )
        return receipt

    async def _answer(self, request: web.BaseRequest) -> bytes:
        route = _ROUTE.fullmatch(request.path)
        if not route:
            raise RefusedError("no-route", "the routes begin at /v1/auctions")
        auction, part = route.groups()
        if request.method != _method(request):
            raise RefusedError("wrong-method", f"this route takes {_method(request)}")
        if part == "submissions":
            return await self._submit(request, auction)
        allow_time(request, self._patience)
        if part == "outcome":
            return await self._outcome(auction)
        return await self._upstream.call(
            Fetch("announcement", auction) if auction else Fetch("auctions")
        )

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            response = await _json_response(request, await self._answer(request))
        except RefusedError as refusal:
            response = _problem_response(request, refusal.code, str(refusal))
        except LinkError:
            detail = "the gateway cannot reach the auctioneer; send the same message again later"
            response = _problem_response(request, "unavailable", detail)
        except Exception as fault:
            self._log.warn("request failed", why=describe(fault))
            response = _problem_response(request, "internal", "the gateway's log says more")
        _REQUESTS.labels(response.status).inc()
        return response


def _method(request: web.BaseRequest) -> str:
    route = _ROUTE.fullmatch(request.path)
    return "POST" if route and route[2] == "submissions" else "GET"


async def _json_response(request: web.BaseRequest, body: bytes) -> web.StreamResponse:
    if len(body) <= _WRITTEN_AT_ONCE:
        return web.Response(body=body, content_type="application/json")
    # In pieces, or TLS would buffer a whole copy for each slow reader.
    response = web.StreamResponse(headers={"Content-Type": "application/json"})
    response.content_length = len(body)
    with suppress(OSError):
        await response.prepare(request)
        for start in range(0, len(body), _WRITTEN_AT_ONCE):
            allow_time(request)
            await response.write(body[start : start + _WRITTEN_AT_ONCE])
    return response


def _problem_response(request: web.BaseRequest, code: str, detail: str) -> web.Response:
    problem = Problem.of(code, detail)
    response = web.Response(
        body=msgspec.json.encode(problem),
        status=problem.status,
        content_type="application/problem+json",
    )
    if code in ("rate-limited", "unavailable"):
        response.headers["Retry-After"] = "1"
    if code == "wrong-method":
        response.headers["Allow"] = _method(request)
    if code in ("malformed", "too-large"):
        response.force_close()
    return response


@asynccontextmanager
async def service(home: Home, log: Log) -> AsyncIterator[Readiness]:
    config, upstream, tasks = home.config, Upstream(home, log), Tasks(log)
    gateway = Gateway(upstream, config.limits.silence_seconds, log)
    tasks.start(upstream.connect_forever())
    try:
        context = home.server_context()
        async with serving_http(config.listen or "", context, config.limits, gateway.handle, log):
            yield lambda: upstream.obstacle
    finally:
        await tasks.stop()
