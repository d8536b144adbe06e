"""Batches of secret bits. They index and broadcast like NumPy arrays."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from ppmcsa.garbling.backend import Backend, Bits, Labels
from ppmcsa.garbling.labels import copied, masked, xor


class Wires:
    """A batch of secret bits.

    `^` and `~` are free. `&` and `|` cost a gate a wire, but `&` with public bits is free.
    """

    __slots__ = ("backend", "labels")
    __array_ufunc__ = None

    def __init__(self, backend: Backend, labels: Labels) -> None:
        self.backend = backend
        self.labels = labels

    @classmethod
    def constant(cls, backend: Backend, bits: ArrayLike) -> "Wires":
        """Make wires that carry public bits."""
        return cls(backend, backend.constant(np.asarray(bits, np.bool_)))

    @classmethod
    def concatenate(cls, parts: Sequence["Wires"]) -> "Wires":
        """Join batches along their first axis."""
        return cls(parts[0].backend, np.concatenate([part.labels for part in parts]))

    @classmethod
    def stack(cls, parts: Sequence["Wires"]) -> "Wires":
        """Join batches of one shape along a new first axis."""
        return cls.concatenate([part[None] for part in parts])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.labels.shape[:-1])

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"Wires(shape={self.shape})"

    def __bool__(self) -> NoReturn:
        raise TypeError("a circuit cannot branch on a secret; use select()")

    def __getitem__(self, index: Any) -> "Wires":
        if isinstance(index, np.ndarray) and index.dtype != np.bool_:
            return Wires(self.backend, self.labels.take(index, axis=0))
        if isinstance(index, tuple):
            return Wires(self.backend, self.labels[*index, :])
        return Wires(self.backend, self.labels[index, :])

    def reshape(self, *shape: int) -> "Wires":
        return Wires(self.backend, self.labels.reshape(*shape, self.labels.shape[-1]))

    def transposed(self) -> "Wires":
        """Return the same wires with the first two axes swapped."""
        return Wires(self.backend, copied(self.labels.swapaxes(0, 1)))

    def __xor__(self, other: "Wires") -> "Wires":
        return Wires(self.backend, xor(self.labels, other.labels))

    def __invert__(self) -> "Wires":
        return Wires(self.backend, xor(self.labels, self.backend.one))

    def __and__(self, other: "Wires | Bits") -> "Wires":
        if isinstance(other, Wires):
            return Wires(self.backend, self.backend.and_(self.labels, other.labels))
        return Wires(self.backend, masked(self.labels, np.asarray(other, np.bool_)))

    def __or__(self, other: "Wires") -> "Wires":
        return self ^ other ^ (self & other)

    def parity(self) -> "Wires":
        """XOR the wires along the first axis, which costs no gate."""
        return Wires(self.backend, np.bitwise_xor.reduce(self.labels, axis=0))

    def any(self) -> "Wires":
        """OR the wires along the first axis."""
        rest = self
        while len(rest) > 1:
            half = len(rest) // 2
            rest = Wires.concatenate([rest[:half] | rest[half : 2 * half], rest[2 * half :]])
        return rest.parity()
