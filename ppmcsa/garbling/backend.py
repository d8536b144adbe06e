"""The one interface under every circuit, and the two back ends that need no cryptography.

A batch of wires is an array whose last axis is one wire's label: two words when garbled, one in
the plain, none when only counting. XOR is the arrays' own, so a back end supplies just the two
operations that cost gates.
"""

from abc import ABC, abstractmethod
from math import prod
from typing import Any

import numpy as np

from ppmcsa.errors import Error
from ppmcsa.garbling.labels import WORD as WORD
from ppmcsa.garbling.labels import Bits as Bits
from ppmcsa.garbling.labels import Labels as Labels
from ppmcsa.garbling.labels import common_shape, copy, masked


class TooManyGatesError(Error):
    """A circuit has more gates than the limit that its count was given."""


class Backend(ABC):
    def __init__(self, one: Labels) -> None:
        self.one = one
        """This is the label of a public 1, so XOR with it is NOT. A public 0 is all zeros."""
        self.and_gates = 0

    def constant(self, bits: Bits) -> Labels:
        return masked(self.one, bits)

    def zeros(self, shape: tuple[int, ...]) -> Labels:
        return np.zeros((*shape, len(self.one)), WORD)

    def and_(self, a: Labels, b: Labels) -> Labels:
        """AND two batches of wires, at one gate for each wire of their broadcast shape."""
        out = np.empty(common_shape(a.shape, b.shape), WORD)
        self._gates(False, a, b, out, prod(out.shape[:-1]))
        return out

    def add(self, a: Labels, b: Labels, carry: Labels | None) -> Labels:
        """Add bits along axis 0, at one gate each. The result's last row is the carry out."""
        shape = common_shape(a.shape, b.shape)
        out = np.empty((shape[0] + 1, *shape[1:]), WORD)
        if carry is None:
            out[0] = 0
        else:
            copy(carry, out[0])
        self._gates(True, a, b, out, prod(shape[:-1]))
        return out

    @abstractmethod
    def _gates(self, adding: bool, a: Labels, b: Labels, out: Labels, count: int) -> None:
        """Fill `out`, and add `count` to `and_gates`. When adding, `out[0]` is the carry in."""


class Plain(Backend):
    """A back end that computes on the bits themselves, with no secrecy."""

    def __init__(self) -> None:
        super().__init__(np.ones(1, WORD))

    def _gates(self, adding: bool, a: Labels, b: Labels, out: Labels, count: int) -> None:
        self.and_gates += count
        if not adding:
            np.bitwise_and(a, b, out=out)
            return
        # A carry comes from the last row below whose bits agree. Tagged with its row, the
        # latest such bit is the greatest.
        rows = np.arange(2, 2 * len(out), 2, dtype=WORD).reshape(-1, *[1] * (out.ndim - 1))
        differ = a ^ b
        out[1:] = (rows | a) * (differ ^ 1)
        np.bitwise_and(np.maximum.accumulate(out), 1, out=out)
        out[:-1] ^= differ


class Counter(Backend):
    """A back end that counts gates and computes nothing, so its labels are empty."""

    def __init__(self, limit: int | None = None) -> None:
        super().__init__(np.ones(0, WORD))
        self._limit = limit
        self.steps: dict[object, tuple[int, Any]] = {}
        """`counted_once` keeps here the gate count and result of each step that it has seen."""

    def _gates(self, adding: bool, a: Labels, b: Labels, out: Labels, count: int) -> None:
        self.charge(count)

    def charge(self, count: int) -> None:
        self.and_gates += count
        if self._limit is not None and self.and_gates > self._limit:
            raise TooManyGatesError(f"the circuit has more than {self._limit:,} AND gates")
