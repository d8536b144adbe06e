"""A peer on the released version evaluates these tables, so no gate may change or move."""

import hashlib

import numpy as np
import pytest

from ppmcsa.garbling import Wires
from ppmcsa.garbling.halfgates import Garbler
from ppmcsa.garbling.prg import expand
from tests.circuits.test_auction import prepare, workload

RELEASED = {
    ("search", "mmin", 500, 3500): "b2590b16af5983bb032aac65b67afc1c",
    ("search", "mmin", 2, 3): "2c9530e1b36bea425e78c58e5b116d7e",
    ("search", "gmax", 20, 120): "b0c8c718625770f07a09171e120510b3",
    ("improved", "mmin", 9, 40): "d7c4907fcb88d3fb199373a95d162830",
    ("improved", "gmax", 9, 40): "3cbc5ee34a078c831b65075111e234bc",
    ("original", "mmin", 9, 40): "f400db4809c66ff8a1777c9115ee3d68",
}


def digest(name, bidding, sellers, buyers):
    circuit, own, _ = prepare(name, *workload(sellers, buyers, bidding=bidding))
    stream = hashlib.sha256()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("os.urandom", lambda length: bytes(range(length)))
        garbler = Garbler(stream.update)
    theirs = np.frombuffer(expand(bytes(16), 16 * len(own)), np.uint64).reshape(-1, 2)
    outputs = circuit(garbler.own_input(own), Wires(garbler, theirs))
    garbler.finish()
    assert garbler.and_gates == circuit.and_gates()
    stream.update(outputs.labels.tobytes())
    return stream.hexdigest()[:32]


@pytest.mark.parametrize("case", RELEASED, ids=str)
def test_under_fixed_keys_the_tables_and_output_labels_are_the_released_ones(case):
    assert digest(*case) == RELEASED[case]
