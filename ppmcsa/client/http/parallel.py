"""Many submissions at once: one to a connection, so that the daemons commit them together."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from itertools import islice

from ppmcsa.client.http.gateway import GatewayClient
from ppmcsa.errors import RefusedError
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.submission import Receipt, Submission

Wave = list[Submission]
"""A wave is the submissions that are in flight together, each on a connection of its own."""
Answers = dict[str, Receipt | RefusedError]
"""This maps each id of a wave to its receipt or its refusal."""
_CONNECTIONS = 48


def submit_in_waves(
    market: MarketFile,
    auction: str,
    submissions: Iterable[Submission],
    answered: Callable[[Wave, Answers], None],
    sending: Callable[[Wave], None] = lambda wave: None,
) -> None:
    """Send one message for each id. The next wave is drawn, and so sealed, while the daemons work.

    `answered` is told of each wave, even of one that a fault cut short. It raises to stop the rest.
    """
    remaining = iter(submissions)
    wave = list(islice(remaining, _CONNECTIONS))
    with ExitStack() as held:
        clients = [held.enter_context(GatewayClient(market)) for _ in wave]
        while wave:
            sending(wave)
            awaited = [c.post(auction, sent) for c, sent in zip(clients, wave, strict=False)]
            following = list(islice(remaining, _CONNECTIONS))
            answers: Answers = {}
            try:
                for sent, wait in zip(wave, awaited, strict=True):
                    try:
                        answers[sent.bidder] = wait()
                    except RefusedError as refusal:
                        answers[sent.bidder] = refusal
            finally:
                answered(wave, answers)
            wave = following
