"""What passes between the steps of a mechanism, whichever circuit computes them."""

from typing import NamedTuple

from ppmcsa.garbling import Wires, Word


class GroupBids(NamedTuple):
    """In True-MCSA, a batch of groups after VBG splitting and bidding."""

    price: Word
    """By group: the critical buyer's bid."""
    wanted: Word
    """By member and group: the channels wanted, or 0 if the buyer does not stay."""
    values: Word
    """By k and group: the value π of VBG k."""


class Winners(NamedTuple):
    """In True-MCSA, the result of winner determination."""

    sellers: Wires
    vbgs: Wires
    critical_ask: Word
    """Has a meaning only if a seller wins."""


class Results(NamedTuple):
    """All that is decoded. Whatever belongs to a loser is 0."""

    sold: Word
    """By seller: the channels sold, or a flag where a seller can sell only its whole offer."""
    bought: Word
    prices: Word
    """What buyers pay: by group, or one price for all."""
    seller_price: Word
