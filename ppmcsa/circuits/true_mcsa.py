"""True-MCSA as a circuit: one way to split the groups, one to find the winners, and pricing."""

from collections.abc import Callable, Sequence

import numpy as np

from ppmcsa.circuits.layout import Layout
from ppmcsa.circuits.steps import GroupBids, Results, Winners
from ppmcsa.garbling import Word, count, minimum
from ppmcsa.market.types import Parameters


def clear(
    split: Callable[[Word, Word, Parameters], GroupBids],
    determine: Callable[[Word, Sequence[int], Word], Winners],
    layout: Layout,
    asks: Word,
    bids: Word,
    wanted: Word,
) -> Results:
    """Clear with `split` as the paper's Algorithm 1 and `determine` as its Algorithm 2."""
    shape = len(layout.groups), layout.parameters.max_channels

    batches = [split(bids[at], wanted[at], layout.parameters) for at in layout.batches]
    values = Word.concatenate([batch.values.transposed() for batch in batches])
    values = values[layout.by_ticket].reshape(shape[0] * shape[1])
    winners = determine(asks, layout.channels, values)

    # The rest is Algorithm 3, pricing. Whatever belongs to a loser is masked to 0.
    won = winners.vbgs.reshape(*shape)[np.argsort(layout.by_ticket)].transposed()
    staying = Word.concatenate(
        [batch.wanted.reshape(at.size) for batch, at in zip(batches, layout.batches, strict=True)]
    )
    return Results(
        sold=Word.of(winners.sellers[None]),
        bought=minimum(staying, count(won)[layout.group_of]),
        prices=Word.concatenate([batch.price for batch in batches]) & won[0],
        seller_price=winners.critical_ask & winners.sellers.any(),
    )
