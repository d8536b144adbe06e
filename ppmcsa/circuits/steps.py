"""What passes between the steps of a mechanism, whichever circuit computes them."""

from typing import NamedTuple

from ppmcsa.garbling import Wires, Word


class GroupBids(NamedTuple):
    """A batch of True-MCSA's groups, once priced and split into virtual buyer groups (VBGs)."""

    price: Word
    """Each group's price is its critical buyer's bid, or the reserve if that is higher."""
    wanted: Word
    """This holds the channels wanted, by member and group, and 0 for a buyer who does not stay."""
    values: Word
    """This holds the value π of each group's k-th VBG, by k and group."""


class Winners(NamedTuple):
    """Flags on the sellers and VBGs that win under True-MCSA, with the price that sellers get."""

    sellers: Wires
    vbgs: Wires
    critical_ask: Word
    """This has a meaning only if some seller wins."""


class Results(NamedTuple):
    """The circuit's outputs, which are all that is decoded. Whatever belongs to a loser is 0."""

    sold: Word
    """Each seller has its number of channels sold, or a flag if offers sell only whole."""
    bought: Word
    prices: Word
    """Buyers pay these prices for a channel: one for each group, or a single one for all."""
    seller_price: Word
