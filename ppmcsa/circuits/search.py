"""Winner determination without sorting.

Trade i pairs the i-th best virtual buyer group (VBG) with the i-th cheapest channel. The mean of
the best i VBGs falls with i and the ask rises, so "trade i is profitable" is true up to some trade
and false after it. Radix searches find that trade, and then the winners.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ppmcsa.circuits.steps import Winners
from ppmcsa.garbling import Wires, Word, count, select, to_bits
from ppmcsa.garbling.backend import Bits
from ppmcsa.garbling.counting import counted_once
from ppmcsa.garbling.tally import BitColumns, Weights
from ppmcsa.garbling.words import place_sum


class _Descent:
    """Takes the items with the highest keys, deciding one bit of the cut-off a round, top first.

    `tied` flags the items whose keys match the cut-off so far; `taken` those above it.
    """

    def __init__(self, keys: Word) -> None:
        self.tied = Wires.constant(keys.backend, np.ones(len(keys)))
        self.taken = ~self.tied
        self.cut_off: list[Wires] = []
        """These are the bits of the cut-off that are decided so far, lowest first."""

    def candidates(self, bit: Wires | Bits) -> Wires:
        return self.tied & bit

    def decide(self, candidates: Wires, accept: Wires) -> None:
        """If `accept`, take the candidates and search the rest; if not, search the candidates."""
        self.taken ^= candidates & accept
        self.tied = candidates ^ (self.tied & accept)
        self.cut_off.insert(0, ~accept)


class Supply:
    def __init__(self, asks: Word, channels: Sequence[int]) -> None:
        self.asks = asks
        self.channels = Weights(channels)

    @counted_once
    def profitable(self, trade: Word, value: Word) -> Wires:
        """Test whether the best `trade` VBGs, worth `value` together, cover that trade's ask."""
        mean = value.divide(trade, self.asks.width)
        return self.channels.of(self.asks <= mean) >= trade


def _last_profitable_trade(values: Word, supply: Supply) -> Word:
    """Find the number of the last profitable trade, counted from 1, or 0 if there is none."""
    backend, ask_width = values.backend, supply.asks.width
    descent, columns = _Descent(values), BitColumns(values)
    trade = Word.constant(backend, 0, len(values).bit_length())

    # A VBG with one of these bits set is worth more than any ask: only the channels can run out.
    for place in reversed(range(ask_width, values.width)):
        candidates = descent.candidates(values.bits[place])
        reached = trade.add(count(candidates), width=trade.width)
        accept = reached <= supply.channels.total
        descent.decide(candidates, accept)
        trade = select(accept, reached, trade)
    value = place_sum(columns.of(descent.taken, values.width)[1])

    for place in reversed(range(ask_width)):
        candidates = descent.candidates(values.bits[place])
        size, low_counts = columns.of(candidates, place)
        # The candidates agree in this bit and all above it, so those need no counting.
        high_counts = size & Wires.stack([Wires.constant(backend, 1), *descent.cut_off])
        worth = place_sum(Word.concatenate([low_counts, high_counts]))
        reached = trade.add(size, width=trade.width)
        summed = value.add(worth, width=value.width)
        accept = supply.profitable(reached, summed)
        descent.decide(candidates, accept)
        trade, value = select(accept, reached, trade), select(accept, summed, value)

    # The VBGs still tied have one value. Unless it is 0, search for how many more can be added.
    each = Word.of(Wires.stack(descent.cut_off))
    limit = trade + (count(descent.tied) & each.bits.any())
    for place in reversed(range(min(len(values), supply.channels.total).bit_length())):
        reached = trade + (1 << place)
        summed = value.add(each << place, width=value.width)
        accept = (reached <= limit) & supply.profitable(reached, summed)
        trade = select(accept, reached.resized(trade.width), trade)
        value = select(accept, summed, value)
    return trade


def _best_within(
    keys: Word, weight_of: Callable[[Wires], Word], bound: Word
) -> tuple[Wires, Word, Word]:
    """Find the longest prefix, by falling key and then position, that weighs less than `bound`.

    Returns its flags, its weight, and the key of the first item left out.
    """
    descent = _Descent(keys)
    weight = Word.constant(keys.backend, 0, bound.width)
    earlier = ~to_bits(np.arange(len(keys)), (len(keys) - 1).bit_length())
    for bit in [*(keys.bits[place] for place in reversed(range(keys.width))), *earlier[::-1]]:
        candidates = descent.candidates(bit)
        reached = weight + weight_of(candidates)
        accept = reached < bound
        descent.decide(candidates, accept)
        weight = select(accept, reached.resized(bound.width), weight)
    return descent.taken, weight, Word.of(Wires.stack(descent.cut_off[-keys.width :]))


def determine_winners(asks: Word, channels: Sequence[int], values: Word) -> Winners:
    supply = Supply(asks, channels)
    trade = _last_profitable_trade(values, supply)
    sellers, sold, critical = _best_within(~asks, supply.channels.of, trade)
    vbgs, _, _ = _best_within(values, count, sold + 1)
    return Winners(sellers, vbgs, ~critical)
