"""Batches of secret unsigned integers. Results widen as needed, so nothing overflows unasked."""

from collections.abc import Sequence
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ppmcsa.garbling.backend import Backend, Bits, Labels
from ppmcsa.garbling.counting import counted_once
from ppmcsa.garbling.labels import xor
from ppmcsa.garbling.wires import Wires

Operand: TypeAlias = "Word | int | NDArray[np.integer[Any]]"


def to_bits(values: ArrayLike, width: int) -> Bits:
    """Split public integers into their low `width` bits, lowest first along a new first axis."""
    array = np.asarray(values, np.uint64)
    places = np.arange(width, dtype=np.uint64).reshape(width, *[1] * array.ndim)
    return ((array >> places) & 1).astype(np.bool_)


def from_bits(bits: Bits) -> NDArray[np.uint64]:
    """Turn up to 64 bits along the first axis back into integers, undoing `to_bits`."""
    if len(bits) > 64:
        raise ValueError("from_bits takes at most 64 bits")
    places = np.arange(len(bits), dtype=np.uint64).reshape(len(bits), *[1] * (bits.ndim - 1))
    return np.asarray((bits << places).sum(axis=0, dtype=np.uint64))


def _lifted(labels: Labels, ndim: int) -> Labels:
    """Add leading batch axes up to `ndim`, so that two words broadcast bit against bit."""
    if labels.ndim >= ndim:
        return labels
    return labels[(slice(None), *(None,) * (ndim - labels.ndim))]


class Word:
    """A batch of secret unsigned integers, all of one width.

    Indexing and broadcasting act on the batch. `+` and comparisons cost a gate a bit.
    """

    __slots__ = ("backend", "labels")
    __array_ufunc__ = None

    def __init__(self, backend: Backend, labels: Labels) -> None:
        self.backend = backend
        self.labels = labels

    @classmethod
    def of(cls, bits: Wires) -> "Word":
        """Make words from wires whose first axis runs over the bits, lowest first."""
        return cls(bits.backend, bits.labels)

    @classmethod
    def constant(cls, backend: Backend, values: ArrayLike, width: int | None = None) -> "Word":
        """Make words that carry public integers, by default as wide as the largest needs."""
        width = width or max(1, int(np.max(np.asarray(values, np.uint64), initial=0)).bit_length())
        return cls(backend, backend.constant(to_bits(values, width)))

    @classmethod
    def join(cls, *fields: "Word") -> "Word":
        """Pack fields of the same shape into one word, the least significant field first."""
        return cls(fields[0].backend, np.concatenate([field.labels for field in fields]))

    @classmethod
    def concatenate(cls, parts: Sequence["Word"]) -> "Word":
        """Join batches along their first axis, widening all words to the widest."""
        width = max([len(part.labels) for part in parts])
        labels = [p.labels if len(p.labels) == width else p.resized(width).labels for p in parts]
        return cls(parts[0].backend, np.concatenate(labels, axis=1))

    @classmethod
    def stack(cls, parts: Sequence["Word"]) -> "Word":
        """Join batches of one shape along a new first axis."""
        return cls.concatenate([part[None] for part in parts])

    @property
    def bits(self) -> Wires:
        return Wires(self.backend, self.labels)

    @property
    def width(self) -> int:
        return len(self.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.labels.shape[1:-1])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"Word(width={self.width}, shape={self.shape})"

    def __bool__(self) -> NoReturn:
        raise TypeError("a circuit cannot branch on a secret; use select()")

    def __eq__(self, other: object) -> NoReturn:
        raise TypeError("for a secret equality, use ~(a ^ b).bits.any()")

    def __getitem__(self, index: Any) -> "Word":
        if isinstance(index, np.ndarray) and index.dtype != np.bool_:
            return Word(self.backend, self.labels.take(index, axis=1))
        if isinstance(index, tuple):
            return Word(self.backend, self.labels[:, *index, :])
        return Word(self.backend, self.labels[:, index, :])

    def reshape(self, *shape: int) -> "Word":
        return Word.of(self.bits.reshape(self.width, *shape))

    def transposed(self) -> "Word":
        """Return the same words with the batch's first two axes swapped."""
        return Word(self.backend, self.labels.swapaxes(1, 2))

    def repeated(self, times: int) -> "Word":
        """Repeat each word `times` times along a new last axis."""
        shape = (self.width, *self.shape, times, self.labels.shape[-1])
        return Word(self.backend, np.broadcast_to(self.labels[..., None, :], shape))

    def resized(self, width: int) -> "Word":
        """Cut each word to its low `width` bits, or extend it with zeros."""
        own = self.labels
        if width <= len(own):
            return Word(self.backend, own[:width])
        labels = np.zeros((width, *own.shape[1:]), own.dtype)
        labels[: len(own)] = own
        return Word(self.backend, labels)

    def __rshift__(self, places: int) -> "Word":
        return Word(self.backend, self.labels[places:])

    def __lshift__(self, places: int) -> "Word":
        return Word.join(Word(self.backend, self.backend.zeros((places, *self.shape))), self)

    def _word(self, other: Operand) -> "Word":
        return other if isinstance(other, Word) else Word.constant(self.backend, other)

    def _aligned(self, other: Operand, width: int | None = None) -> tuple[Labels, Labels]:
        other = self._word(other)
        x, y = self.labels, other.labels
        width = width or max(len(x), len(y))
        x = x if len(x) == width else self.resized(width).labels
        y = y if len(y) == width else other.resized(width).labels
        return (x, y) if x.ndim == y.ndim else (_lifted(x, y.ndim), _lifted(y, x.ndim))

    def __xor__(self, other: Operand) -> "Word":
        a, b = self._aligned(other)
        return Word(self.backend, xor(a, b))

    def __invert__(self) -> "Word":
        return Word(self.backend, xor(self.labels, self.backend.one))

    def __and__(self, flags: Wires | Bits) -> "Word":
        """Keep each word whose flag is set, and make the others 0."""
        return Word.of(Wires(self.backend, _lifted(self.labels, len(flags.shape) + 2)) & flags)

    def add(self, other: Operand, carry: Wires | None = None, width: int | None = None) -> "Word":
        """Add `other` and the optional carry bit, modulo 2^width if a width is given."""
        other = self._word(other)
        carried = None if carry is None else carry.labels
        if width is None or width > max(self.width, other.width):
            total = Word(self.backend, self.backend.add(*self._aligned(other), carried))
            return total.resized(width) if width else total
        a, b = self._aligned(other, width)
        labels = self.backend.add(a[:-1], b[:-1], carried)  # The top bit needs no carry out.
        labels[-1] ^= a[-1] ^ b[-1]
        return Word(self.backend, labels)

    def __add__(self, other: Operand) -> "Word":
        return self.add(other)

    def subtract(self, other: Operand) -> tuple["Word", Wires]:
        """Return the difference, wrapped to the wider operand's width, and whether it wrapped."""
        a, b = self._aligned(other)
        one = self.backend.one
        if b.size <= a.size:  # Invert the smaller batch: a - b = a + ~b + 1 = ~(~a + b).
            total = self.backend.add(a, xor(b, one), one)
            return Word(self.backend, total[:-1]), Wires(self.backend, xor(total[-1], one))
        total = self.backend.add(xor(a, one), b, None)
        return Word(self.backend, xor(total[:-1], one)), Wires(self.backend, total[-1])

    def __sub__(self, other: Operand) -> "Word":
        return self.subtract(other)[0]

    def __lt__(self, other: Operand) -> Wires:
        return self.subtract(other)[1]

    def __gt__(self, other: Operand) -> Wires:
        return self._word(other) < self

    def __le__(self, other: Operand) -> Wires:
        return ~(self > other)

    def __ge__(self, other: Operand) -> Wires:
        return ~(self < other)

    def __mul__(self, other: Operand) -> "Word":
        """Multiply by `other`, which should be the narrower of the two factors."""
        factor: Wires | Bits
        if isinstance(other, Word):
            factor = Wires(self.backend, _lifted(other.labels, self.labels.ndim))
        else:
            factor = to_bits(other, self._word(other).width)
            factor = factor[(slice(None), *(None,) * (len(self.shape) + 1 - factor.ndim))]
        return place_sum(self & factor)

    def __floordiv__(self, other: Operand) -> "Word":
        return self.divide(self._word(other), self.width)

    def divide(self, divisor: "Word", width: int) -> "Word":
        """Divide, without restoring, to a quotient of `width` bits. On overflow it is all ones."""
        backend, span = self.backend, divisor.width + 1
        overflow = (self.resized(max(self.width, width + 1)) >> width) >= divisor
        dividend, divisors = self._aligned(divisor, width + span)
        # The remainder slides down `rest`. The divisor is subtracted from it after a digit 1, and
        # added after a 0; either way the carry out is the next digit.
        rest = np.broadcast_to(dividend, (width + span, *overflow.labels.shape)).copy()
        digits, digit = backend.zeros((width, *overflow.shape)), backend.one
        for place in reversed(range(width)):
            total = backend.add(rest[place : place + span], divisors[:span] ^ digit, digit)
            rest[place : place + span] = total[:-1]
            digits[place] = digit = total[-1]
        return ~(~Word(backend, digits) & ~overflow)


def select(flags: Wires, if_set: Word, if_clear: Word) -> Word:
    return if_clear ^ ((if_set ^ if_clear) & flags)


def minimum(a: Word, b: Word) -> Word:
    width = min(a.width, b.width)
    return select(a < b, a.resized(width), b.resized(width))


@counted_once
def place_sum(rows: Word) -> Word:
    """Sum `rows[j] << j` over the first axis, as long multiplication does."""
    largest, places, shift = (1 << rows.width) - 1, len(rows), 1
    while len(rows) > 1:
        paired = len(rows) // 2 * 2
        low, high = rows[0:paired:2], rows[1:paired:2]
        width = (largest * ((1 << min(2 * shift, places)) - 1)).bit_length()
        sums = Word.join(low.resized(shift), (low >> shift).add(high, width=width - shift))
        rows = Word.concatenate([sums, rows[paired:]]) if len(rows) > paired else sums
        shift *= 2
    return rows[0]
