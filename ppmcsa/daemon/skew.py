"""How far the other party's clock is from this one's."""

from prometheus_client import Gauge

from ppmcsa.daemon.logs import Log

GRACE_SECONDS = 60
"""The agent admits this long after a deadline, for a message that was taken just before it."""
_NOTICED, _HARMFUL = 5, GRACE_SECONDS / 2
_SKEW = Gauge("ppmcsa_peer_clock_ahead_seconds", "The other party's clock, less this one's")


class Skew:
    """This rests on the peer's word, so it can only warn, or keep an auction from opening."""

    def __init__(self, peer: str, log: Log) -> None:
        self._peer, self._log, self._ahead = peer, log, 0.0

    def measure(self, theirs: float | None, earliest: float, latest: float) -> None:
        """Note the peer's time, if it gave one, read between these two times of this clock."""
        before = self.remark
        self._ahead = 0 if theirs is None else theirs - min(max(theirs, earliest), latest)
        _SKEW.set(self._ahead)
        if self.remark and not before:
            self._log.warn("clocks differ", why=self.remark)
        elif before and not self.remark:
            self._log.info("clocks agree")

    @property
    def is_harmful(self) -> bool:
        return abs(self._ahead) > _HARMFUL

    @property
    def remark(self) -> str | None:
        if abs(self._ahead) <= _NOTICED:
            return None
        way = "ahead" if self._ahead > 0 else "behind"
        return (
            f"the {self._peer}'s clock is {abs(self._ahead):,.0f} s {way}; "
            "synchronise both parties' clocks, as with NTP"
        )
