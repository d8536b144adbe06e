"""Sending for one id or many, with every message on disk before it leaves."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import partial

from ppmcsa.client.bidder.receipts import Receipts
from ppmcsa.client.http.parallel import Answers, Wave, submit_in_waves
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.submission import Receipt, Submission
from ppmcsa.text import plural, some_of

_OF_EVERY_ID = ("bidding-closed", "unknown-auction", "wrong-announcement", "storage")


class PartlyRefusedError(RefusedError):
    """Some ids were refused, and `lines` says why. The others have `receipts`, unless unsent."""

    def __init__(
        self, refusals: dict[str, RefusedError], receipts: list[Receipt], unsent: int
    ) -> None:
        ids = defaultdict(list)
        for bidder, refusal in refusals.items():
            ids[refusal.code].append(bidder)
        self.lines = [
            f"{plural(len(some), 'id')} refused ({some_of(some, 50)}): {refusals[some[0]]}"
            for some in ids.values()
        ]
        if unsent:
            self.lines.append(f"{plural(unsent, 'more id')} not sent")
        super().__init__(next(iter(ids)), "\n".join(self.lines))
        self.refusals, self.receipts = refusals, receipts


class Sending:
    """This sends one message for each of `count` ids. A refusal of one id holds up no other."""

    def __init__(
        self,
        market: MarketFile,
        kept: Receipts,
        auction: str,
        count: int,
        progress: Callable[[int], None],
    ) -> None:
        self._market, self._kept, self._auction = market, kept, auction
        self._count, self._progress = count, progress
        self.receipts: list[Receipt] = []
        self.refusals: dict[str, RefusedError] = {}

    def _answered(self, wave: Wave, answers: Answers) -> None:
        self._kept.keep(self._auction, wave, answers)
        hopeless = False
        for bidder, answer in answers.items():
            if isinstance(answer, Receipt):
                self.receipts.append(answer)
            else:
                self.refusals[bidder] = answer
                hopeless |= answer.code in _OF_EVERY_ID
        done = len(self.receipts) + len(self.refusals)
        self._progress(done)
        if hopeless and self._count > 1:
            raise PartlyRefusedError(self.refusals, self.receipts, self._count - done)

    def send(self, messages: Iterable[Submission]) -> list[Receipt]:
        """Return a receipt for every id, or raise. `receipts` then has those that came."""
        count, keep = self._count, partial(self._kept.keep, self._auction)
        try:
            submit_in_waves(self._market, self._auction, messages, self._answered, keep)
        except LinkError as fault:
            some = f" for {count - len(self.receipts):,} of {count:,} ids" if count > 1 else ""
            raise LinkError(f"no receipt came{some}, so submit again: {fault}") from None
        if self.refusals and count == 1:
            raise next(iter(self.refusals.values()))
        if self.refusals:
            raise PartlyRefusedError(self.refusals, self.receipts, 0)
        return self.receipts
