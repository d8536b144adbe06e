"""Copies and XORs of arrays of labels.

Where an array is strided or broadcast, NumPy starts a new loop for each label's two words. Moving a
label as one item of 16 bytes is several times as fast.
"""

import numpy as np
from numpy.typing import NDArray

Labels = NDArray[np.uint64]
Bits = NDArray[np.bool_]

WORD = np.dtype("<u8")
_LABEL = np.dtype("V16")
_FEW_WORDS = 512  # Up to here the extra calls cost more than they save.


def common_shape(a: tuple[int, ...], b: tuple[int, ...]) -> tuple[int, ...]:
    """Do what `np.broadcast_shapes` does, at a tenth of its cost in the usual case."""
    if len(a) < len(b):
        a, b = b, a
    return a if a == b or a[len(a) - len(b) :] == b else np.broadcast_shapes(a, b)


def copy(labels: Labels, out: Labels) -> None:
    if out.size > _FEW_WORDS and labels.shape[-1] == 2 and labels.strides[-1] == 8:
        out.view(_LABEL)[...] = labels.view(_LABEL)
    else:
        out[...] = labels


def copied(labels: Labels, shape: tuple[int, ...] | None = None) -> Labels:
    """Return a contiguous copy of the labels, broadcast to `shape` if one is given."""
    out = np.empty(shape or labels.shape, WORD)
    copy(labels, out)
    return out


def xor(a: Labels, b: Labels) -> Labels:
    if a.size < b.size:
        a, b = b, a
    if a.size <= _FEW_WORDS or (a.shape == b.shape and a.strides[-2] == b.strides[-2] == 16):
        return a ^ b
    out = copied(b, common_shape(a.shape, b.shape))
    out ^= a if a.shape == out.shape and a.strides[-2] == 16 else copied(a, out.shape)
    return out


def masked(labels: Labels, bits: Bits) -> Labels:
    """Zero each label whose bit is clear. No branch or address depends on a bit."""
    factors = bits[..., None]
    if bits.size <= _FEW_WORDS:
        return labels * factors
    factors = factors.repeat(labels.shape[-1], axis=-1)
    out = copied(labels, common_shape(labels.shape, factors.shape))
    out *= factors
    return out
