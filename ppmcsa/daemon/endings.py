"""How both parties log and count an auction that ends without an outcome."""

from contextlib import suppress

from prometheus_client import Counter

from ppmcsa.daemon.logs import Log
from ppmcsa.errors import StorageError
from ppmcsa.link.endings import AFTER_A_HALT, CAUSES, MAY_KNOW, Cause
from ppmcsa.storage.book import Book

_HALTS = Counter("ppmcsa_halts", "Active auctions that halted, by cause", ["cause"])
for _cause in CAUSES:
    _HALTS.labels(_cause)  # An alert on an increase needs the zero before it.


def report_ending(log: Log, why: str | None, halt: Cause | None) -> None:
    if halt:
        _HALTS.labels(halt).inc()
        log.error("auction halted with no outcome", cause=halt, why=why, remedy=AFTER_A_HALT)
    elif why:
        (log.error if why.endswith(MAY_KNOW) else log.warn)(
            "auction ended with no outcome", why=why
        )


async def tell_endings(store: Book, log: Log) -> None:
    """Log each stored ending. After a crash or a failed write, one may be logged a second time."""

    def tell() -> None:
        for name, why, halt in store.untold_endings():
            report_ending(log.about(name), why, halt)

    with suppress(StorageError):
        await store.run(tell)
