"""The daemons under load: the rate of durable submissions, and the wait for a health check."""

import asyncio
import re
import threading
import time
from collections.abc import Iterator

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.addresses import split_address
from ppmcsa.bench.trial import Case, fresh_daemons
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.client.operator.api import Operator
from ppmcsa.daemon.lifecycle import new_event_loop
from ppmcsa.deployment.health import probe
from ppmcsa.deployment.testbed import DAEMONS
from ppmcsa.errors import Error
from ppmcsa.link import tls
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.submission import Receipt, offer
from ppmcsa.runner.private import SUBMITTING, hold_auction, never_retry

CONNECTIONS = 64


async def _post_all(market: MarketFile, auction: str, bodies: list[bytes]) -> list[bytes]:
    """The barest HTTP client, so that the two cores go to the daemons."""
    replies, context = [b""] * len(bodies), tls.client_context(market.authority)
    head = (
        f"POST /v1/auctions/{auction}/submissions HTTP/1.1\r\nHost: {market.address}\r\n".encode()
    )

    async def post(waiting: Iterator[tuple[int, bytes]]) -> None:
        reader, writer = await asyncio.open_connection(*split_address(market.address), ssl=context)
        for at, body in waiting:
            writer.write(b"%bContent-Length: %d\r\n\r\n%b" % (head, len(body), body))
            answer = await reader.readuntil(b"\r\n\r\n")
            length = re.search(rb"Content-Length: (\d+)", answer)
            if not length or not answer.startswith(b"HTTP/1.1 200"):
                raise Error("the gateway refused a submission under load")
            replies[at] = await reader.readexactly(int(length[1]))
        writer.close()

    waiting = enumerate(bodies)
    await asyncio.gather(*(post(waiting) for _ in range(CONNECTIONS)))
    return replies


def submissions_per_second(case: Case) -> float:
    """Sealing comes before the clock starts, and checking each receipt after it stops."""
    bidders, terms = case.market().bidders, case.terms()
    keys = {bidder.id: Ed25519PrivateKey.generate() for bidder in bidders}
    with fresh_daemons() as cluster:
        operator = Operator(cluster.operator_config)
        operator.open(terms, {name: k.public_key().public_bytes_raw() for name, k in keys.items()})
        market = operator.home.market()
        with GatewayClient(market) as gateway:
            announcement = gateway.notice(terms.auction).announcement
        sent = [offer(bidder, announcement, 1, keys[bidder.id]) for bidder in bidders]
        bodies = [msgspec.json.encode(submission) for submission in sent]
        with asyncio.Runner(loop_factory=new_event_loop) as runner:
            started = time.perf_counter()
            replies = runner.run(_post_all(market, terms.auction, bodies))
            elapsed = time.perf_counter() - started
    for submission, reply in zip(sent, replies, strict=True):
        msgspec.json.decode(reply, type=Receipt).check(submission, market.pins)
    return len(sent) / elapsed


def slowest_health_check(case: Case) -> float:
    """Of the checks sent to each daemon in turn, from the close until the outcome is fetched."""
    times: list[float] = []
    failures: list[str] = []
    submitting, clearing, ended = threading.Event(), threading.Event(), threading.Event()

    def progress(step: str, fraction: float | None) -> None:
        if step == SUBMITTING:
            submitting.set()
        elif submitting.is_set():
            clearing.set()

    with fresh_daemons() as cluster:

        def check() -> None:
            clearing.wait()
            while not ended.wait(0.005):
                for role in DAEMONS:
                    started = time.perf_counter()
                    failures.extend(filter(None, [probe(cluster.homes[role].config, "/healthz")]))
                    times.append(time.perf_counter() - started)

        checking = threading.Thread(target=check)
        checking.start()
        try:
            operator = Operator(cluster.operator_config, restart_seconds=0)
            hold_auction(operator, case.market(), case.terms(), progress, never_retry)
        finally:
            ended.set()
            clearing.set()
            checking.join()
    if failures or not times:
        raise Error(f"a health check failed while clearing: {failures or 'none was sent'}")
    return max(times)
