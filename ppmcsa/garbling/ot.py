"""Correlated OT extension (IKNP, CRYPTO 2003), which gives the evaluator its input labels.

The garbler's 128 base choices are the bits of its free-XOR offset. Row j of its matrix is then
q_j = t_j ⊕ r_j·offset, where t_j is the evaluator's row and r_j its input bit: q_j is a wire's
label for 0, and t_j the label for r_j. So the rows are not hashed and no reply is needed; they
meet the correlation-robust hash in the gates. Secure against a semi-honest peer only.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ppmcsa.errors import LinkError
from ppmcsa.garbling import base_ot
from ppmcsa.garbling.backend import WORD, Bits, Labels
from ppmcsa.garbling.prg import expand

BASE_OTS = 128
_BYTES_AT_ONCE = 1000  # So much of each column stays in the cache; a power of 2 would collide.
Columns = NDArray[np.uint8]


def matrix_bytes(count: int) -> int:
    return BASE_OTS * -(-count // 8)


def _columns(seeds: Sequence[bytes], count: int) -> Columns:
    columns = np.empty((BASE_OTS, matrix_bytes(count) // BASE_OTS), np.uint8)
    for column, seed in zip(columns, seeds, strict=True):
        column[:] = np.frombuffer(expand(seed, len(column)), np.uint8)
    return columns


def rows(columns: Columns, count: int) -> Labels:
    """Transpose the bit matrix: mirror each 8 × 8 tile in three swaps, then transpose the bytes."""
    found = np.empty((columns.shape[1], 8, 16), np.uint8)
    for start in range(0, len(found), _BYTES_AT_ONCE):
        some = columns[:, start : start + _BYTES_AT_ONCE]
        length = some.shape[1]
        tiles = np.zeros((8, 16, -(-length // 8) * 8), np.uint8)
        tiles[..., :length] = some.reshape(16, 8, length).swapaxes(0, 1)
        for shift, mask in enumerate((0x55, 0x33, 0x0F)):
            distance = 1 << shift
            first, second = tiles.view(WORD).reshape(4 // distance, 2, -1).swapaxes(0, 1)
            moved = ((first >> distance) ^ second) & (mask * 0x0101010101010101)
            second ^= moved
            first ^= moved << distance
        found[start : start + length] = tiles[..., :length].transpose(2, 0, 1)
    return found.view(WORD).reshape(-1, 2)[:count]


class LabelReceiver:
    """The evaluator's side of one run. Send `offer`, then call `accept`, then `extend` once."""

    def __init__(self, run: bytes) -> None:
        self._base = base_ot.BaseSender(run)
        self._seeds: list[tuple[bytes, bytes]] = []
        self._accepted: bytes | None = None
        self.offer = self._base.offer

    def accept(self, answers: bytes) -> None:
        if answers != self._accepted:
            self._seeds, self._accepted = self._base.keys(answers, BASE_OTS), answers

    def columns(self, bits: Bits) -> tuple[bytes, Columns]:
        # Two matrices from the same seeds would show the XOR of their inputs.
        seeds, self._seeds = self._seeds, []
        own = _columns([first for first, _ in seeds], len(bits))
        matrix = _columns([second for _, second in seeds], len(bits))
        matrix ^= own
        matrix ^= np.packbits(bits, bitorder="little")
        return matrix.tobytes(), own

    def extend(self, bits: Bits) -> tuple[bytes, Labels]:
        """Return the matrix to send to the garbler, and the evaluator's labels of `bits`."""
        matrix, own = self.columns(bits)
        return matrix, rows(own, len(bits))


class LabelSender:
    """The garbler's side of one run. Send `answers`, then call `labels` with the peer's matrix."""

    def __init__(self, run: bytes, offset: bytes, offer: bytes) -> None:
        self.run, self.offset = run, offset
        self.choices = np.unpackbits(np.frombuffer(offset, np.uint8), bitorder="little")
        self.answers, self._seeds = base_ot.choose(run, offer, self.choices.tolist())

    def columns(self, matrix: bytes, count: int) -> Columns:
        if len(matrix) != matrix_bytes(count):
            raise LinkError("the oblivious-transfer matrix has the wrong size")
        columns = _columns(self._seeds, count)
        columns ^= np.frombuffer(matrix, np.uint8).reshape(columns.shape) * self.choices[:, None]
        return columns

    def labels(self, matrix: bytes, count: int) -> Labels:
        """Return the label for 0 of each of the evaluator's input wires."""
        return rows(self.columns(matrix, count), count)
