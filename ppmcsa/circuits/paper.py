"""The paper's Algorithms 1 and 2, in its own symbols, with the departures of docs/mechanism.md.

These are the baselines. They are tuned as a careful implementer would: widths are tight, and a sum
in which at most one term is not 0 is an XOR.
"""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ppmcsa.circuits.splitting import gmax, lift_to_reserve
from ppmcsa.circuits.steps import GroupBids, Winners
from ppmcsa.garbling import Sorted, Wires, Word, count, pick, to_bits, total
from ppmcsa.market.types import Parameters

_PAIRS_AT_ONCE = 1 << 15  # The double loop holds this many (trade, seller) pairs in memory.


def _sink_lowest_bid(b: Word, d: Word) -> tuple[Word, Word, Wires]:
    """Return the lowest bid, the other buyers' d, and flags on them (Algorithm 1, lines 2 to 5)."""
    tuples = Word.join(b, d)
    last, ahead, swaps = tuples[0], [], []
    for j in range(1, len(tuples)):
        swap = last.resized(b.width) < b[j]
        difference = (last ^ tuples[j]) & swap
        ahead.append(last ^ difference)
        last = tuples[j] ^ difference
        swaps.append(swap)

    # The swapped order would give away comparisons, so trace the last tuple back to its place.
    moved, critical = Wires.constant(b.backend, np.ones(last.shape)), []
    for swap in reversed(swaps):
        further = moved & swap
        critical.append(moved ^ further)
        moved = further
    stays = ~Wires.stack([moved, *reversed(critical)])
    others = Word.stack(ahead) if ahead else tuples[:0]
    return last.resized(b.width), others >> b.width, stays


def split_and_bid(b: Word, d: Word, parameters: Parameters) -> GroupBids:
    """Price each group and value its VBGs, from bids b and channels wanted d (Algorithm 1)."""
    others = None
    if parameters.bidding == "gmax":
        price, stays = gmax(b)
    else:
        price, others, stays = _sink_lowest_bid(b, d)
    if parameters.reserve is not None:
        price, stays = lift_to_reserve(parameters.reserve, b, price, stays)
        others = None  # The reserve may have shut out some of the others too.
    wanted = d & stays
    staying = wanted if others is None else others
    k = np.arange(1, parameters.max_channels + 1)
    gamma = staying[:, None] >= k[:, None]
    return GroupBids(price, wanted, price * count(gamma))


class _CachedSums:
    """The prefix sums of the `improved` circuit, which computes each of them once."""

    def __init__(self, terms: Word, width: int) -> None:
        each = (terms[at] for at in range(len(terms)))
        self._sums = Word.stack(list(accumulate(each, lambda a, b: a.add(b, width=width))))

    def of(self, lengths: range, uses: int) -> Word:
        """Return a row for each prefix length. Its one sum broadcasts over all `uses`."""
        return self._sums[lengths.start - 1 : lengths.stop - 1, None]


class _RepeatedSums:
    """The prefix sums of the `original` circuit, which computes each again at every use."""

    def __init__(self, terms: Word, width: int) -> None:
        self._terms, self._width = terms, width

    def of(self, lengths: range, uses: int) -> Word:
        terms = self._terms.repeated(uses)
        return Word.stack([total(terms[:length]).resized(self._width) for length in lengths])


def _in_order(keys: Word, *payload: Word) -> tuple[Sorted, Word]:
    """Sort by rising key, then by position. Return the sort, and the keys in their new order."""
    positions = Word.constant(keys.backend, np.arange(len(keys)))
    ranked = Sorted(Word.join(*payload, positions, keys), sum(field.width for field in payload))
    return ranked, ranked.words >> (ranked.words.width - keys.width)


def _last_set(flags: Wires) -> Wires:
    """Keep only the last 1 of flags that read 1, ..., 1, 0, ..., 0."""
    end = Wires.constant(flags.backend, np.zeros((1, *flags.shape[1:])))
    return flags ^ Wires.concatenate([flags[1:], end])


def determine_winners(asks: Word, channels: Sequence[int], values: Word, cache: bool) -> Winners:
    """Find the winning sellers and VBGs by Algorithm 2, but reveal nothing before the end."""
    backend = asks.backend
    # With one seller the inner loop is empty: that seller is critical, and nobody wins.
    if len(asks) == 1:
        no_seller = Wires.constant(backend, np.zeros(1))
        no_vbg = Wires.constant(backend, np.zeros(len(values)))
        return Winners(no_seller, no_vbg, asks[0])

    offered = Word.constant(backend, channels)
    sellers, s = _in_order(asks, offered)
    c = sellers.words.resized(offered.width)
    vbgs, inverted = _in_order(~values)
    pi = ~inverted
    trades = min(sum(channels), len(pi))

    sums = _CachedSums if cache else _RepeatedSums
    sum_c = sums(c, sum(channels).bit_length())
    sum_pi = sums(pi[:trades], pi.width + trades.bit_length())
    j = range(1, len(s))
    j_bits = to_bits(np.array(j)[:, None], len(j).bit_length())

    omega, results = [], []
    step = max(1, _PAIRS_AT_ONCE // len(s))
    for first in range(1, trades + 1, step):
        some = range(first, min(first + step, trades + 1))
        i = np.array(some)
        # A row for each seller j, and a column for each trade i.
        delta = _last_set(sum_c.of(j, len(i)) < i)
        j_i = Word.of(Wires.stack([(delta & bit).parity() for bit in j_bits]))
        phi_i = pick(s[1:, None], delta)
        w_i = pick(sum_c.of(j, len(i)), delta)
        takes_part = pi[i - 1].bits.any()
        omega.append((sum_pi.of(some, 1)[:, 0] >= phi_i * i) & takes_part)
        results.append((j_i, phi_i, w_i))

    last = _last_set(Wires.concatenate(omega))
    winning, phi, w = (pick(Word.concatenate(parts), last) for parts in zip(*results, strict=True))
    return Winners(
        sellers.unsort(winning > np.arange(len(s))), vbgs.unsort(w > np.arange(len(pi))), phi
    )
