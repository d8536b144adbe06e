"""How both parties log and count an auction that ends without an outcome, or is forged."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from prometheus_client import Counter

from ppmcsa.daemon.logs import Log
from ppmcsa.errors import StorageError
from ppmcsa.link.endings import AFTER_A_HALT, CAUSES, Cause
from ppmcsa.storage.book import Book
from ppmcsa.storage.dossier import ForgeryError

_HALTS = Counter("ppmcsa_halts", "Active auctions that halted, by cause", ["cause"])
for _cause in CAUSES:
    _HALTS.labels(_cause)  # An alert on an increase needs the zero before it.
_FORGERIES = Counter("ppmcsa_forgeries", "Outcomes under this party's key that it never signed")
_AFTER_A_FORGERY = (
    "unless this party's folder was put back from a copy, its identity key is stolen; keep the "
    "logs and the store, run `ppmcsa keys replace`, and tell the bidders"
)
_forged: set[str] = set()


def report_ending(log: Log, why: str | None, halt: Cause | None, may_know: bool) -> None:
    if halt:
        _HALTS.labels(halt).inc()
        log.error("auction halted with no outcome", cause=halt, why=why, remedy=AFTER_A_HALT)
    elif may_know:
        log.error("auction ended with no outcome", why=why)
    elif why:
        log.warn("auction ended with no outcome", why=why)


async def tell_endings(store: Book, log: Log) -> None:
    """Log each stored ending. After a crash or a failed write, one may be logged a second time."""

    def tell() -> None:
        for name, why, halt, may_know in store.untold_endings():
            report_ending(log.about(name), why, halt, may_know)

    with suppress(StorageError):
        await store.run(tell)


@contextmanager
def reporting_forgeries(log: Log) -> Iterator[None]:
    """Count each forgery, and log one for each stored auction, so that a peer cannot flood."""
    try:
        yield
    except ForgeryError as forgery:
        _FORGERIES.inc()
        if forgery.auction not in _forged:
            _forged.add(forgery.auction)
            about = log.about(forgery.auction)
            about.error("forged outcome refused", why=str(forgery), remedy=_AFTER_A_FORGERY)
        raise
