"""Oblivious sorting along the first axis, by Batcher's merge exchange (Knuth, algorithm 5.2.2M)."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ppmcsa.garbling.wires import Wires
from ppmcsa.garbling.words import Word

_Positions = NDArray[np.intp]


def _layers(length: int) -> Iterator[tuple[_Positions, _Positions]]:
    """Yield each layer of the sorting network, as its comparators' lower and upper positions."""
    top = (1 << (length - 1).bit_length()) // 2
    p = top
    while p:
        q, r, distance = top, 0, p
        while distance:
            lower = np.arange(length - distance)
            lower = lower[lower & p == r]
            yield lower, lower + distance
            q, r, distance = q // 2, p, q - p
        p //= 2


def _exchange(words: Word, lower: _Positions, upper: _Positions, swap: Wires) -> None:
    difference = ((words[lower] ^ words[upper]) & swap).labels
    words.labels[:, lower] ^= difference
    words.labels[:, upper] ^= difference


class Sorted:
    """Sorts words into rising order. Their lowest `payload` bits move along, uncompared."""

    def __init__(self, words: Word, payload: int = 0) -> None:
        self.words = Word(words.backend, words.labels.copy())
        self._swaps = []
        keys = self.words >> payload
        for lower, upper in _layers(len(words)):
            swap = keys[upper] < keys[lower]
            _exchange(self.words, lower, upper, swap)
            self._swaps.append((lower, upper, Wires(swap.backend, swap.labels.copy())))

    def unsort(self, flags: Wires) -> Wires:
        """Move flags on the sorted words back to the positions that those words came from."""
        moving = Word(flags.backend, flags.labels[None].copy())
        for lower, upper, swap in reversed(self._swaps):
            _exchange(moving, lower, upper, swap)
        return moving.bits[0]
