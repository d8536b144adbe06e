"""IKNP OT extension with the consistency check of KOS, 2022 revision (ePrint 2015/546, 2022/192).

A receiver that chose differently in different columns would learn the sender's offset bit by bit.
So once the matrix is fixed the sender picks a linear universal hash h, and requires for each of
the 128 columns that h(q) = h(t) ⊕ R_j·h(x), where x is the one vector of choices.
"""

import hmac
import os

import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from ppmcsa.errors import Error, LinkError
from ppmcsa.garbling import ot
from ppmcsa.garbling.backend import WORD, Bits, Labels

_BLOCK_BITS = 128
PROOF_BYTES = 16 * (ot.BASE_OTS + 1)


class UnevenMatrixError(Error):
    """The receiver's columns do not hold one vector of choices."""


def padded(count: int) -> int:
    """Round a number of choices up to whole blocks, and add one for the random mask of h(x)."""
    return (-(-count // _BLOCK_BITS) + 1) * _BLOCK_BITS


def _ghash(key: bytes, columns: ot.Columns) -> ot.Columns:
    """Hash each column with GHASH, computed as the column's GMAC XOR the GMAC of zeros."""
    gmac = AESGCM(key)
    inputs = [np.zeros_like(columns[0]), *columns]
    tags = b"".join(gmac.encrypt(bytes(12), b"", column.data) for column in inputs)
    hashes = np.frombuffer(tags, np.uint8).reshape(-1, 16)
    linear: ot.Columns = hashes[1:] ^ hashes[0]
    return linear


class CheckedReceiver:
    """The receiver's side of one run. After the base OTs, call `extend` and then `prove`."""

    def __init__(self, base: ot.LabelReceiver) -> None:
        self._ot = base

    def extend(self, bits: Bits) -> tuple[bytes, Labels]:
        """Return the matrix to send, and the receiver's rows t_i = q_i ⊕ bits[i]·R."""
        choices = np.zeros(padded(len(bits)), np.bool_)
        choices[: len(bits)] = bits
        choices[-_BLOCK_BITS:] = np.unpackbits(np.frombuffer(os.urandom(16), np.uint8))
        matrix, self._columns = self._ot.columns(choices)
        self._choices = np.packbits(choices, bitorder="little")
        return matrix, ot.rows(self._columns, len(bits))

    def prove(self, challenge: bytes) -> bytes:
        """Answer the challenge. This works once, as the random block can mask only one hash."""
        columns, choices = self._columns, self._choices
        del self._columns, self._choices
        return _ghash(challenge, choices[None]).tobytes() + _ghash(challenge, columns).tobytes()


class CheckedSender:
    """The sender's side of one run. After the base OTs, call `challenge` and then `rows`."""

    def __init__(self, base: ot.LabelSender) -> None:
        self._ot = base
        self.offset: Labels = np.frombuffer(base.offset, WORD)
        """This is R. The check can leak a few of its bits, so it is never the free-XOR offset."""

    def challenge(self, matrix: bytes, count: int) -> bytes:
        self._columns, self._count = self._ot.columns(matrix, padded(count)), count
        self._key = os.urandom(16)
        return self._key

    def rows(self, proof: bytes) -> Labels:
        if len(proof) != PROOF_BYTES:
            raise LinkError("the oblivious-transfer proof has the wrong size")
        hashes = np.frombuffer(proof, np.uint8).reshape(-1, 16)
        expected = hashes[1:] ^ self._ot.choices[:, None] * hashes[0]
        if not hmac.compare_digest(_ghash(self._key, self._columns).tobytes(), expected.tobytes()):
            raise UnevenMatrixError("the oblivious-transfer matrix failed its check")
        return ot.rows(self._columns, self._count)
