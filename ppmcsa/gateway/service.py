"""The gateway daemon: the same routes on up to three listeners, each error an RFC 9457 document."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

import msgspec
from aiohttp import web
from prometheus_client import Counter

from ppmcsa.daemon import fitness
from ppmcsa.daemon.http import Security, allow_time, serving_http
from ppmcsa.daemon.logs import SUBMISSION, Log, describe
from ppmcsa.daemon.monitor import Readiness
from ppmcsa.daemon.tasks import Tasks
from ppmcsa.deployment.home import Home
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.gateway import messages, openapi, routes
from ppmcsa.gateway.public import PublicCertificate
from ppmcsa.gateway.turns import Turns
from ppmcsa.gateway.upstream import Upstream
from ppmcsa.link.requests import Fetch, FetchLine, Inquire, Submit
from ppmcsa.market.types import check_id
from ppmcsa.protocol.standing import Inquiry
from ppmcsa.protocol.submission import Submission
from ppmcsa.protocol.summary import Claim

_RESULT_KEPT_SECONDS = 10
_REQUESTS = Counter("ppmcsa_http_requests", "Bidders' requests, by HTTP status", ["status"])


class Gateway:
    def __init__(
        self,
        home: Home,
        upstream: Upstream,
        turns: Turns,
        public: PublicCertificate | None,
        log: Log,
    ) -> None:
        self._home, self._upstream, self._public, self._log = home, upstream, public, log
        self._turns = turns
        self._patience = home.config.limits.silence_seconds
        self._results: dict[Fetch, asyncio.Task[bytes]] = {}

    def expired(self) -> str | None:
        return fitness.obstacle(self._home) or (self._public.obstacle() if self._public else None)

    async def _result(self, wanted: Fetch) -> bytes:
        """Fetch one copy of a result for all who ask, since it is large and all ask at once."""
        if wanted not in self._results:

            def expire(task: asyncio.Task[bytes]) -> None:
                kept = 0 if task.cancelled() or task.exception() else _RESULT_KEPT_SECONDS
                asyncio.get_running_loop().call_later(kept, self._results.pop, wanted)

            self._results[wanted] = asyncio.create_task(self._turns.ask(wanted, wanted))
            self._results[wanted].add_done_callback(expire)
        return await asyncio.shield(self._results[wanted])

    async def _submit(self, request: web.BaseRequest, auction: str) -> bytes:
        submission = await messages.read_body(request, Submission)
        started = time.monotonic()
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

    async def _line(self, request: web.BaseRequest, auction: str) -> bytes:
        claim = await messages.read_body(request, Claim)
        try:
            check_id(claim.bidder)  # This also keeps the message within its frame's limit.
        except ValueError:
            raise RefusedError("malformed", "`bidder` is not an id") from None
        allow_time(request, self._patience)
        return await self._turns.ask((auction, claim.bidder), FetchLine(auction, claim))

    async def _answer(self, request: web.BaseRequest, route: routes.Route, auction: str) -> bytes:
        if not route.body:
            allow_time(request, self._patience)
        match route.operation:
            case "submit":
                return await self._submit(request, auction)
            case "line":
                return await self._line(request, auction)
            case "standing":
                inquiry = await messages.read_body(request, Inquiry)
                allow_time(request, self._patience)
                return await self._turns.ask(inquiry.key, Inquire(auction, inquiry))
            case "outcome" | "summary":
                return await self._result(Fetch(route.operation, auction))
            case "auctions" | "announcement":
                wanted = Fetch(route.operation, auction)
                return await self._turns.ask(wanted, wanted)
            case "ready":
                if why := self.expired():
                    raise RefusedError("expired", why)
                await self._upstream.connected()
                await self._turns.upstream.connected()
                return msgspec.json.encode(routes.Ready(True))
            case "openapi":
                return openapi.document()

    async def _respond(self, request: web.BaseRequest) -> web.StreamResponse:
        route, auction = routes.find(request.path)
        if not (route and route.operation == "submit" and request.method == "POST"):
            await self._turns.wait()
        if request.method == "OPTIONS":  # Any path will do, so that a page can read the error too.
            return messages.preflight_response()
        if not route:
            raise RefusedError("no-route", "/v1/openapi.json lists the routes")
        if request.method not in route.methods:
            response = messages.problem_response("wrong-method", f"this route takes {route.method}")
            response.headers["Allow"] = ", ".join(route.methods)
            return response
        body = await self._answer(request, route, auction)
        return await messages.json_response(request, body, self._turns.wait)

    def refuse(self, code: str, detail: str) -> web.Response:
        response = messages.problem_response(code, detail)
        _REQUESTS.labels(response.status).inc()
        return response

    async def handle(self, request: web.BaseRequest) -> web.StreamResponse:
        try:
            response = await self._respond(request)
        except RefusedError as refusal:
            return self.refuse(refusal.code, str(refusal))
        except LinkError:
            why = fitness.obstacle(self._home) or "the gateway cannot reach the auctioneer"
            return self.refuse("unavailable", f"{why}; try again later")
        except Exception as fault:
            self._log.warn("request failed", why=describe(fault))
            return self.refuse("internal", "the gateway's log says more")
        _REQUESTS.labels(response.status).inc()
        return response


@asynccontextmanager
async def service(home: Home, log: Log) -> AsyncIterator[Readiness]:
    config, tasks = home.config, Tasks(log)
    upstream, for_reads = Upstream(home, log, "submissions"), Upstream(home, log, "reads")
    own, public = home.server_context(), None
    listeners: list[tuple[str, Security]] = [(config.listen or "", lambda: own)]
    if config.public:
        files = home.folder / config.public.certificate, home.folder / config.public.key
        public = PublicCertificate(*files, log)
        listeners.append((config.public.listen, public.context))
    if config.plain:
        listeners.append((config.plain.listen, lambda: None))
    gateway = Gateway(home, upstream, Turns(for_reads), public, log)
    tasks.start(upstream.connect_forever())
    tasks.start(for_reads.connect_forever())
    async with AsyncExitStack() as running:
        running.push_async_callback(tasks.stop)
        for address, security in listeners:
            await running.enter_async_context(
                serving_http(address, security, config.limits, gateway.handle, gateway.refuse, log)
            )
        for kind, extra in (("public", config.public), ("plain", config.plain)):
            if extra:
                log.info(f"{kind} listener open", address=extra.listen)
        yield lambda: gateway.expired() or upstream.obstacle or for_reads.obstacle
