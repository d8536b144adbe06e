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
    """A line for each reason. The other ids have their `receipts`, but for any left unsent."""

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


def send(
    market: MarketFile,
    kept: Receipts,
    auction: str,
    submissions: Iterable[Submission],
    count: int,
    progress: Callable[[int], None],
) -> list[Receipt]:
    """A refusal of one id holds up no other. `progress` is told how many have an answer."""
    receipts: list[Receipt] = []
    refusals: dict[str, RefusedError] = {}

    def answered(wave: Wave, answers: Answers) -> None:
        kept.keep(auction, wave, answers)
        for bidder, answer in answers.items():
            if isinstance(answer, Receipt):
                receipts.append(answer)
            else:
                refusals[bidder] = answer
        progress(done := len(receipts) + len(refusals))
        if count > 1 and any(refusals[b].code in _OF_EVERY_ID for b in answers if b in refusals):
            raise PartlyRefusedError(refusals, receipts, count - done)

    try:
        submit_in_waves(market, auction, submissions, answered, partial(kept.keep, auction))
    except LinkError as fault:
        some = f" for {count - len(receipts):,} of {count:,} ids" if count > 1 else ""
        raise LinkError(f"no receipt came{some}, so submit again: {fault}") from None
    if refusals and count == 1:
        raise refusals.popitem()[1]
    if refusals:
        raise PartlyRefusedError(refusals, receipts, 0)
    return receipts
