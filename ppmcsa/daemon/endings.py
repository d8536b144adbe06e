"""How both parties log and count an auction that ends without an outcome."""

from prometheus_client import Counter

from ppmcsa.daemon.logs import Log
from ppmcsa.link.endings import AFTER_A_HALT, CAUSES, MAY_KNOW, Cause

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
