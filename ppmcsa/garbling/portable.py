"""The garbling kernel in NumPy. It gives the same bytes as the compiled one (`_gates.h`)."""

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from ppmcsa.garbling.backend import WORD, Labels

_GATES_AT_ONCE = 2048  # Batches of this size keep NumPy's temporaries in the cache.
_MASKS = np.array([[0, 0], [2**64 - 1, 2**64 - 1]], WORD)


def _fit(
    adding: bool, a: Labels, b: Labels, out: Labels, tables: memoryview, start: int, stop: int
) -> bool:
    """Tell whether the arguments fit each other, by the same checks as `_kernel.c` makes."""
    if not all(x.dtype == WORD and x.shape[2:] == (2,) and x.strides[2] == 8 for x in (a, b, out)):
        return False
    rows, columns = len(out) - adding, out.shape[1]
    if tables.format != "B" or not (tables.c_contiguous and out.flags.c_contiguous):
        return False
    written = np.frombuffer(tables, np.uint8)
    return (
        all(len(x) in (1, rows) and x.shape[1] in (1, columns) for x in (a, b))
        and 0 <= start <= stop <= rows * columns
        and len(written) == 32 * (stop - start)
        and not any(np.may_share_memory(out, x) for x in (a, b))
        and not any(np.may_share_memory(written, x) for x in (a, b, out))
    )


class PortableKernel:
    """A `Kernel` of half-gates (ePrint 2014/756, figure 2). Gate g has tweaks 2g and 2g + 1."""

    def __init__(self, key: bytes, offset: bytes | None) -> None:
        self._permute = Cipher(algorithms.AES128(key), modes.ECB()).encryptor().update
        self._offsets = None
        if offset is not None:
            self._offsets = np.tile(np.frombuffer(offset, WORD), (_GATES_AT_ONCE, 1))

    def hash(self, labels: Labels, tweaks: Labels) -> Labels:
        """Compute H(x, i) = π(π(x) ⊕ i) ⊕ π(x), from ePrint 2019/074, section 7.4."""
        once = np.ndarray(labels.shape, WORD, self._permute(labels.tobytes()))
        twice = np.ndarray(labels.shape, WORD, self._permute((once ^ tweaks).tobytes()))
        hashes: Labels = once ^ twice
        return hashes

    def _and(self, inputs: Labels, tweaks: Labels, tables: Labels) -> Labels:
        """Do AND gates. Each argument has shape (2, gates, 2), with the generator's half first."""
        a = inputs[0]
        colours = _MASKS.take(inputs[..., 0].view(np.int64) & 1, axis=0)
        if self._offsets is None:
            hashes = self.hash(inputs, tweaks)
            rows = tables.copy()
            rows[1] ^= a
        else:
            offsets = self._offsets[: len(a)]
            hashes, flipped = self.hash(np.array((inputs, inputs ^ offsets)), tweaks)
            rows = hashes ^ flipped
            rows[0] ^= colours[1] & offsets
            tables[0] = rows[0]
            tables[1] = rows[1] ^ a
        rows &= colours
        rows ^= hashes
        label: Labels = rows[0] ^ rows[1]
        return label

    def __call__(
        self,
        adding: bool,
        a: Labels,
        b: Labels,
        out: Labels,
        tables: memoryview,
        start: int,
        stop: int,
        gate: int,
        /,
    ) -> None:
        if gate < 0 or not _fit(adding, a, b, out, memoryview(tables), start, stop):
            raise ValueError(
                "the kernel takes uint64 labels and bytes of tables, "
                "which must fit each other and not overlap"
            )
        columns = out.shape[1]
        operands = np.empty((2, len(out) - adding, columns, 2), WORD)
        rows = slice(start // columns, -(-stop // columns))
        for copy, operand in zip(operands, (a, b), strict=True):
            copy[rows] = operand[rows] if len(operand) > 1 else operand
        inputs = operands.reshape(2, -1, 2)[:, start:stop]
        results = out.reshape(-1, 2)[start:]
        halves = np.frombuffer(tables, WORD).reshape(-1, 2, 2).swapaxes(0, 1)
        count = stop - start
        tweaks = np.zeros((2, count, 2), WORD)
        tweaks[..., 0] = np.arange(2 * gate, 2 * (gate + count), dtype=WORD).reshape(-1, 2).T

        # An adder's gate needs the one a row before it, so any `columns` in a row are independent.
        step = min(columns, _GATES_AT_ONCE) if adding else _GATES_AT_ONCE
        for first in range(0, count, step):
            last = min(first + step, count)
            given = inputs[:, first:last]
            tweak = tweaks[:, first:last]
            table = halves[:, first:last]
            if adding:
                carry = results[first:last]
                mixed = given ^ carry
                results[first + columns : last + columns] = self._and(mixed, tweak, table) ^ carry
                np.bitwise_xor(mixed[0], given[1], out=carry)
            else:
                results[first:last] = self._and(given, tweak, table)
