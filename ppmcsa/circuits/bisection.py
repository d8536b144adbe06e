"""Binary searches with secret answers. Each axis after the first holds searches of its own."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ppmcsa.garbling import Wires, Word, count, select, total
from ppmcsa.garbling.tally import thresholds


def _probe(found: Word, place: int) -> Word:
    """Return the next value to try: the bits found so far, a 1 at `place`, and then zeros."""
    return found ^ (1 << place)


class Cut(NamedTuple):
    key: Word
    above: Wires
    level: Wires
    """These flags mark the items whose key equals `key`, as `above` marks those with a greater."""


def descend(keys: Word, searches: int, holds: Callable[[Word, Wires], Wires]) -> Cut:
    """Find the greatest key at which `holds` fails, or 0. It must hold for every higher key.

    The key is decided a bit a round, from the top. `holds` gets a trial key, and flags on the items
    with at least that key. Apart from `holds`, a round costs two gates an item, since only the
    items that are level, equal to the key in the bits so far, can enter or leave that set.
    """
    backend = keys.backend
    found = Word.constant(backend, np.zeros(searches), keys.width)
    level = Wires.constant(backend, np.ones((len(keys), searches)))
    tried = ~level
    failed = Wires.constant(backend, np.zeros(searches))
    for place in reversed(range(keys.width)):
        bit = keys.bits[place][:, None]
        tried ^= level & (bit ^ failed)  # After a failure the 0s leave; otherwise the 1s enter.
        failed = ~holds(_probe(found, place), tried)
        level &= bit ^ ~failed
        found ^= Word.of(failed[None]) << place
    return Cut(found, tried ^ (level & failed), level)


def bisect(table: Word, holds: Callable[[Word, Word, Word], Wires]) -> tuple[Word, Word]:
    """Find the length and sum of the longest prefix that `holds`, in a table of 2^n − 1 entries.

    `holds` gets a prefix's length, its sum and its last entry. The table halves in every round, so
    the whole search reads it about twice.
    """
    length = Word.constant(table.backend, np.zeros(table.shape[1:]), len(table).bit_length())
    summed, width = length.resized(1), table.width + length.width
    for place in reversed(range(length.width)):
        middle = len(table) // 2
        reached = summed.add(total(table[: middle + 1]), width=width)
        accept = holds(_probe(length, place), reached, table[middle])
        table = select(accept, table[middle + 1 :], table[:middle])
        summed = select(accept, reached, summed)
        length ^= Word.of(accept[None]) << place
    return length, summed


def padded(table: Word) -> Word:
    """Append zeros to a table until its length is 2^n − 1, as `bisect` requires."""
    missing = (1 << len(table).bit_length()) - 1 - len(table)
    zeros = Word.constant(table.backend, np.zeros((missing, *table.shape[1:])))
    return Word.concatenate([table, zeros])


def fill(amounts: Word, quota: Word) -> Word:
    """Share out a quota in order: each position gets its amount, or as much as is left."""
    whole, used = bisect(padded(amounts), lambda _, summed, __: summed <= quota)
    within = thresholds(whole, len(amounts))
    begun = Wires.concatenate([Wires.constant(quota.backend, np.ones(whole[None].shape)), within])
    rest = (quota - used).resized(amounts.width)
    return (amounts & within) ^ (rest & (begun[:-1] ^ within))


def highest(keys: Word, how_many: Word) -> tuple[Wires, Word]:
    """Return flags on the `how_many` highest keys, ties by position, and the next key or 0."""
    cut = descend(keys, len(how_many), lambda _, items: count(items) <= how_many)
    among_level = fill(Word.of(cut.level[None]), how_many - count(cut.above))
    return cut.above ^ among_level.bits[0], cut.key
