"""Prices a batch of equally large groups, a column each, and values their virtual buyer groups."""

import numpy as np

from ppmcsa.circuits.steps import GroupBids
from ppmcsa.garbling import Sorted, Wires, Word, count, last_minimum, pick, select
from ppmcsa.garbling.tally import thresholds
from ppmcsa.market.types import Parameters


def mmin(bids: Word) -> tuple[Word, Wires]:
    """Return each group's price, and flags on who stays. The last lowest bidder is critical."""
    price, critical = last_minimum(bids)
    return price, ~critical


def gmax(bids: Word) -> tuple[Word, Wires]:
    """Return each group's price, and who stays. The last rank r of greatest r × bid is critical."""
    ranks = np.indices(bids.shape)[0]
    tickets = Word.constant(bids.backend, ranks)
    keys = Word.join(tickets, ~bids)  # Rising keys are falling bids, then rising tickets.
    ranked = Sorted(keys).words
    _, is_critical = last_minimum(~(~(ranked >> tickets.width) * ranks))
    critical = pick(ranked, is_critical)
    return ~(critical >> tickets.width), keys < critical


def lift_to_reserve(reserve: int, bids: Word, price: Word, stays: Wires) -> tuple[Word, Wires]:
    """Raise a price that is below the reserve to it. Then whoever bids that much stays.

    The critical buyer is not among those, so a group still loses at least one member.
    """
    lifted = price < reserve
    price = select(lifted, Word.constant(bids.backend, reserve), price)
    return price, stays ^ ((stays ^ (bids >= reserve)) & lifted)


def split_and_bid(bids: Word, wanted: Word, parameters: Parameters) -> GroupBids:
    price, stays = gmax(bids) if parameters.bidding == "gmax" else mmin(bids)
    if parameters.reserve is not None:
        price, stays = lift_to_reserve(parameters.reserve, bids, price, stays)
    wanted &= stays
    members = thresholds(wanted, parameters.max_channels).transposed()
    sizes = count(members).resized(max(1, (len(bids) - 1).bit_length()))
    return GroupBids(price, wanted, price * sizes)
