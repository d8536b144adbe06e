"""The daemons under load: the rate of durable submissions, and the wait for a health check."""

import asyncio
import multiprocessing
import re
import threading
import time
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from functools import cache
from itertools import count, cycle, repeat
from multiprocessing.synchronize import Event
from statistics import median

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.addresses import split_address
from ppmcsa.bench.trial import Case, fresh_daemons
from ppmcsa.client.bidder.api import Bidder
from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.client.operator.api import Operator
from ppmcsa.daemon.lifecycle import new_event_loop
from ppmcsa.deployment.health import probe
from ppmcsa.deployment.testbed import DAEMONS
from ppmcsa.errors import Error
from ppmcsa.link import tls
from ppmcsa.market.types import Parameters
from ppmcsa.market.workload import generate_market
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.standing import PAGE_IDS, Inquiry
from ppmcsa.protocol.submission import Receipt, offer
from ppmcsa.runner.private import SUBMITTING, hold_auction, never_retry

CONNECTIONS = 64
FLOODING = 400
"""A flood of reads comes on this many connections."""
_BIDS, _BETWEEN_BIDS = 20, 0.5  # This pace stays within one id's rate limit.
_context = cache(tls.client_context)


def _request(market: MarketFile, path: str, body: bytes | None = None) -> bytes:
    head = f"{'POST' if body else 'GET'} /v1/auctions{path} HTTP/1.1\r\nHost: {market.address}\r\n"
    return b"%bContent-Length: %d\r\n\r\n%b" % (head.encode(), len(body or b""), body or b"")


async def _replies(
    market: MarketFile, requests: Iterable[bytes]
) -> AsyncIterator[tuple[int, bytes]]:
    """Yield each status and body. This is the barest client, so the cores go to the daemons."""
    context = _context(market.authority)
    reader, writer = await asyncio.open_connection(*split_address(market.address), ssl=context)
    with closing(writer):
        for request in requests:
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            length = re.search(rb"Content-Length: (\d+)", head)
            yield int(head.split()[1]), await reader.readexactly(int(length[1]) if length else 0)


async def _post_all(market: MarketFile, auction: str, bodies: list[bytes]) -> list[bytes]:
    waiting = (_request(market, f"/{auction}/submissions", body) for body in bodies)
    replies = []

    async def post() -> None:
        async for status, reply in _replies(market, waiting):
            if status != 200:
                raise Error("the gateway refused a submission under load")
            replies.append(reply)

    await asyncio.gather(*(post() for _ in range(CONNECTIONS)))
    return replies


def submissions_per_second(case: Case) -> float:
    """Measure the rate of durable submissions. Sealing and checking receipts are not timed."""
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
    receipts = (msgspec.json.decode(reply, type=Receipt) for reply in replies)
    by_bidder = {receipt.bidder: receipt for receipt in receipts}
    for submission in sent:
        by_bidder[submission.bidder].check(submission, market.pins)
    return len(sent) / elapsed


def _flood(market: MarketFile, request: bytes, begun: Event) -> None:
    """Repeat one request on every connection, for a minute at most."""
    connected = count(1)

    def requests() -> Iterator[bytes]:
        if next(connected) == FLOODING:
            begun.set()
        yield from repeat(request)

    async def repeat_it() -> None:
        async for status, _ in _replies(market, requests()):
            if status not in (200, 429):
                raise Error(f"the gateway answered a flood's request with {status}")

    async def flood() -> None:
        await asyncio.wait_for(asyncio.gather(*(repeat_it() for _ in range(FLOODING))), 60)

    with asyncio.Runner(loop_factory=new_event_loop) as runner:
        runner.run(flood())


@contextmanager
def _flooded(market: MarketFile, request: bytes) -> Iterator[None]:
    """Keep a flood going from another process, so that it shares no lock with the bidder."""
    processes = multiprocessing.get_context("spawn")
    begun = processes.Event()
    flood = processes.Process(target=_flood, args=(market, request, begun))
    flood.start()
    try:
        in_time = begun.wait(30)
        yield
        if not in_time or not flood.is_alive():
            raise Error("the flood of reads failed, so nothing was measured beside it")
    finally:
        flood.kill()
        flood.join()


def _median_seconds(action: Callable[[], object]) -> float:
    times = []
    for _ in range(_BIDS):
        time.sleep(_BETWEEN_BIDS)
        started = time.perf_counter()
        action()
        times.append(time.perf_counter() - started)
    return median(times)


def bids_beside_floods(done: Case) -> Iterator[tuple[str, float, float]]:
    """Yield each flood's route, and the seconds that a bid takes alone and beside that flood.

    Beside `standing`, which a key with 100 ids repeats, it is the whole of `Bidder.buy`. Beside an
    unsigned route it is the submission alone, since the bidder's own reads may wait in that flood.
    `done` is an auction whose outcome is fetched.
    """
    with fresh_daemons() as cluster:
        operator, key = Operator(cluster.operator_config), Ed25519PrivateKey.generate()
        market, sites = operator.home.market(), generate_market(0, PAGE_IDS).buyers
        hold_auction(operator, done.market(), done.terms())
        honest = Bidder.create("honest", cluster.folder / "market.toml", cluster.folder / "key")
        keys = {site.id: key.public_key().public_bytes_raw() for site in sites}
        operator.enrol_all(keys | {honest.id: bytes.fromhex(honest.public_key)})
        operator.open(Terms(auction="busy", parameters=Parameters(), security="active"))
        with GatewayClient(market) as gateway:
            under, numbers, turns = gateway.notice("busy").announcement, count(1), cycle(sites)

        def submit() -> None:
            with GatewayClient(market) as gateway:
                gateway.submit("busy", offer(next(turns), under, next(numbers), key))

        def buy() -> None:
            honest.buy("busy", bid=9, channels=1, at=(0, 0))

        for _ in sites:
            submit()
        inquiry = msgspec.json.encode(Inquiry.of(key, under.digest(), time.time(), ""))
        for route, request, bid in (
            ("standing", _request(market, "/busy/standing", inquiry), buy),
            ("the announcement", _request(market, "/busy"), submit),
            ("the listing", _request(market, ""), submit),
            ("the outcome", _request(market, f"/{done.terms().auction}/outcome"), submit),
        ):
            alone = _median_seconds(bid)
            with _flooded(market, request):
                beside = _median_seconds(bid)
            yield route, alone, beside


def slowest_health_check(case: Case) -> float:
    """Probe each daemon in turn from the close until the outcome, and return the longest wait."""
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
