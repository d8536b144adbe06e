"""Health checks and Prometheus metrics, over plain HTTP on a port of their own."""

from collections.abc import Callable
from contextlib import AbstractAsyncContextManager

from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST, Gauge, generate_latest

from ppmcsa.daemon.http import serving_http
from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.config import Limits
from ppmcsa.protocol.problems import PROBLEMS

Readiness = Callable[[], str | None]
"""This returns why the daemon cannot do its work now, or None if it can."""

_READY = Gauge("ppmcsa_ready", "Whether the daemon can do its work")
_EXPIRY = Gauge("ppmcsa_certificate_expiry_timestamp_seconds", "When its TLS certificate expires")


def monitoring(
    address: str, obstacle: Readiness, expires: int, log: Log
) -> AbstractAsyncContextManager[None]:
    _READY.set_function(lambda: obstacle() is None)
    _EXPIRY.set(expires)

    async def handle(request: web.BaseRequest) -> web.Response:
        if request.path == "/healthz":
            return web.Response(text="ok\n")
        if request.path == "/readyz":
            why = obstacle()
            return web.Response(text=f"{why or 'ready'}\n", status=503 if why else 200)
        if request.path == "/metrics":
            return web.Response(
                body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST}
            )
        return web.Response(text="try /healthz, /readyz or /metrics\n", status=404)

    def refuse(code: str, detail: str) -> web.Response:
        response = web.Response(text=f"{detail}\n", status=PROBLEMS[code][0])
        response.force_close()
        return response

    return serving_http(address, lambda: None, Limits(connections=64), handle, refuse, log)
