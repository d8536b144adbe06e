"""The end of dual execution: whether two circuits, one garbled by each party, gave one result.

Mohassel and Franklin (PKC 2006); Huang, Katz and Evans (S&P 2012). Each party commits to its output
labels. Each then hashes the labels that it evaluated with those of its own circuit for the same
result. A party has the other's labels for the true result only, so equal hashes mean that result.
"""

import hashlib
import os
from dataclasses import dataclass

import msgspec
import numpy as np
from numpy.typing import NDArray

from ppmcsa.errors import LinkError
from ppmcsa.garbling.backend import WORD, Bits, Labels

COMMITMENT_BYTES = 64
"""The commitment to one output wire is the hash of its label for 0, then of its label for 1."""


def _labels(data: bytes) -> Labels:
    return np.frombuffer(data, WORD).reshape(-1, 2)


def _hashes(context: bytes, garbler: int, labels: Labels) -> NDArray[np.uint8]:
    """Hash each label after the context, the garbler's side and the wire's number."""
    # The common prefix fills exactly one SHA-256 block, which is therefore hashed only once.
    start = hashlib.sha256(b"ppmcsa/1 output label".ljust(31, b"\0") + context + bytes([garbler]))
    wires = np.arange(len(labels), dtype=">u4")[:, None].view(np.uint8)
    hashes = []
    for ending in np.hstack([wires, labels.view(np.uint8)]).view("V20").ravel().tolist():
        hashing = start.copy()
        hashing.update(ending)
        hashes.append(hashing.digest())
    return np.frombuffer(b"".join(hashes), np.uint8).reshape(-1, 32)


@dataclass(frozen=True, repr=False)
class Comparison:
    result: Bits
    """Trust this only once the peer's tag is as expected: a false circuit can put bids here."""
    own_tag: bytes
    expected_tag: bytes


class Outputs(msgspec.Struct, frozen=True):
    """What one party holds after both circuits ran. With recorded traffic it reveals all inputs."""

    side: int
    """One party is side 0, and the other is side 1."""
    context: bytes
    """Both parties derive these 32 bytes alike, and no other run has the same."""
    offset: bytes
    zeros: bytes
    """These are the output labels for 0 of the circuit that this party garbled."""
    evaluated: bytes

    def __repr__(self) -> str:
        return "Outputs(hidden)"


class EqualityTest:
    """One party's side of the test. The constructor hashes, so both parties can do that at once."""

    def __init__(self, outputs: Outputs) -> None:
        self.outputs = outputs
        zeros = _labels(outputs.zeros)
        context, side = outputs.context, outputs.side
        both = zeros, zeros ^ _labels(outputs.offset)
        self.commitments = np.hstack([_hashes(context, side, each) for each in both]).tobytes()
        self._found = _hashes(context, 1 - side, _labels(outputs.evaluated))

    def compare(self, commitments: bytes) -> Comparison:
        """Decode the result and make both tags, in the same steps whatever the peer committed."""
        held, found = self.outputs, self._found
        if len(commitments) != len(found) * COMMITMENT_BYTES:
            raise LinkError("the peer committed to the wrong number of output labels")
        given = np.frombuffer(commitments, np.uint8).reshape(-1, 2, 32)
        matches = np.bitwise_or.reduce(given ^ found[:, None], axis=2) == 0
        result = matches[:, 1]
        # A label that was not committed to may carry secrets, and a tag could be searched for them.
        strays = np.count_nonzero(matches[:, 0] == matches[:, 1])
        blind = np.frombuffer(os.urandom(32), np.uint8) * (strays > 0)
        own = _labels(held.zeros) ^ result[:, None] * _labels(held.offset)
        circuits = [own.tobytes(), held.evaluated]
        if held.side:  # Both parties hash the labels of side 0's circuit first.
            circuits.reverse()
        agreed = b"".join([held.context, *circuits, blind.tobytes()])
        own_tag, expected_tag = (
            hashlib.sha256(b"ppmcsa/1 tag" + bytes([sender]) + agreed).digest()
            for sender in (held.side, 1 - held.side)
        )
        return Comparison(result, own_tag, expected_tag)
