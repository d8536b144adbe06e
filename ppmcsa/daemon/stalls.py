"""The alarm for an auction that is stuck where the peer may know its outcome. It ends nothing."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable, Iterable
from contextlib import suppress
from typing import Literal

from prometheus_client import Counter

from ppmcsa.daemon.logs import Log
from ppmcsa.errors import StorageError
from ppmcsa.link.endings import MAY_KNOW

Stage = Literal["prepared", "locked", "decided"]
_GIVE_UP = "ask the other party; to give the auction up, run `ppmcsa auction cancel`"
WAITS: dict[Stage, tuple[str, str]] = {
    "prepared": ("the run is prepared, and the other party has not gone on", _GIVE_UP),
    "locked": ("the run is locked, and has no verdict", _GIVE_UP),
    "decided": (
        "the outcome is signed here, and the auctioneer has not countersigned it",
        "see whether the gateway serves it; an auctioneer before 0.3 must upgrade to countersign",
    ),
}
"""This says what each stage waits for, and what an operator can do."""
_STALLS = Counter("ppmcsa_stalls", "Auctions that stood still for stall_seconds", ["stage"])
for _stage in WAITS:
    _STALLS.labels(_stage)


async def watch_stalls(
    waiting: Callable[[], Awaitable[Iterable[tuple[str, Stage]]]], seconds: float, log: Log
) -> None:
    """Report each auction stuck for `seconds` since this daemon started, whatever the clock."""
    since: dict[tuple[str, Stage], float] = {}
    while True:
        with suppress(StorageError):
            since = {each: since.get(each, time.monotonic()) for each in await waiting()}
        for (name, stage), began in since.items():
            if time.monotonic() >= began + seconds:
                since[name, stage] = math.inf  # Each stall is reported once.
                why, remedy = WAITS[stage]
                _STALLS.labels(stage).inc()
                why = f"{why}; {MAY_KNOW}"
                log.about(name).error("auction stalled", stage=stage, why=why, remedy=remedy)
        await asyncio.sleep(min(2, seconds / 4))
