"""How both parties log and count a halt."""

from prometheus_client import Counter

from ppmcsa.daemon.logs import Log
from ppmcsa.link.endings import AFTER_A_HALT, CAUSES, Cause

_HALTS = Counter("ppmcsa_halts", "Active auctions that halted, by cause", ["cause"])
for _cause in CAUSES:
    _HALTS.labels(_cause)  # An alert on an increase needs the zero before it.


def report_halt(log: Log, cause: Cause, why: str | None) -> None:
    _HALTS.labels(cause).inc()
    log.error("auction halted with no outcome", cause=cause, why=why, remedy=AFTER_A_HALT)
