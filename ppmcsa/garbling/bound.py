"""Input labels that the evaluator can derive only with both an OT row and a third party's key.

Wire i carries the XOR of the two parties' bits. Whoever dealt those bits made a key K[i][β] for
each value of the evaluator's, and gave the evaluator the true one. With the garbler's rows q, its
OT offset R and its free-XOR offset Δ:

    k_β = H(q_i ⊕ β·R ⊕ K[i][β], i)        c_i = k_0 ⊕ k_1 ⊕ Δ

Without the key the evaluator could choose any β; without the row, one that holds both keys of a
wire could read Δ from c_i.
"""

import numpy as np

from ppmcsa.errors import LinkError
from ppmcsa.garbling.backend import WORD, Bits, Labels
from ppmcsa.garbling.portable import PortableKernel


def _hash(key: bytes, blocks: Labels) -> Labels:
    tweaks = np.zeros_like(blocks)
    tweaks[:, 0] = np.arange(len(blocks))
    return PortableKernel(key, None).hash(blocks, tweaks)


def garbler_labels(
    hash_key: bytes, rows: Labels, ot_offset: Labels, keys: Labels, offset: Labels, own: Bits
) -> tuple[Labels, bytes]:
    """Return each wire's label for 0, and the corrections c_i. `keys` has shape (wires, 2, 2)."""
    zero, one = _hash(hash_key, rows ^ keys[:, 0]), _hash(hash_key, rows ^ ot_offset ^ keys[:, 1])
    return zero ^ own[:, None] * offset, (zero ^ one ^ offset).tobytes()


def evaluator_labels(
    hash_key: bytes, rows: Labels, keys: Labels, corrections: bytes, own: Bits
) -> Labels:
    if len(corrections) != rows.nbytes:
        raise LinkError("the number of input corrections is wrong")
    shifts = np.frombuffer(corrections, WORD).reshape(rows.shape)
    return _hash(hash_key, rows ^ keys) ^ own[:, None] * shifts
