import hashlib

import numpy as np
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from ppmcsa.errors import LinkError
from ppmcsa.garbling import base_ot
from ppmcsa.garbling.halfgates import Garbler
from ppmcsa.garbling.ot import LabelReceiver, LabelSender
from ppmcsa.garbling.prg import expand

RUN = bytes(range(32))


def multiple(scalar):
    """scalar × G, by OpenSSL."""
    point = ec.derive_private_key(scalar, ec.SECP256R1()).public_key().public_numbers()
    return point.x.to_bytes(32) + point.y.to_bytes(32)


def literal_key(index, offer, answer, shared):
    data = b"ppmcsa/1 base OT" + RUN + bytes([0, 0, 0, index]) + offer + answer + shared
    return hashlib.sha256(data).digest()[:16]


def test_ot_hash_known_answer(monkeypatch):
    y, x = 1009, [2003, 3001]
    monkeypatch.setattr(base_ot, "_scalar", iter([y, *x]).__next__)
    sender = base_ot.BaseSender(RUN)
    answers, chosen = base_ot.choose(RUN, sender.offer, [0, 1])
    logs = [x[0], y + x[1]]
    assert (sender.offer, answers) == (multiple(y), multiple(logs[0]) + multiple(logs[1]))
    expected = [
        tuple(literal_key(i, multiple(y), multiple(r), multiple(y * (r - j * y))) for j in (0, 1))
        for i, r in enumerate(logs)
    ]
    assert sender.keys(answers, 2) == expected
    assert chosen == [expected[0][0], expected[1][1]]


def test_repeated_points_give_different_keys():
    pairs = base_ot.BaseSender(RUN).keys(multiple(7) * 3, 3)
    assert len({key for pair in pairs for key in pair}) == 6


@pytest.mark.parametrize("scalar", [1, 2, 3**160, base_ot._ORDER - 2])
def test_both_coordinates_of_a_product_are_right(scalar, monkeypatch):
    monkeypatch.setattr(base_ot, "_scalar", lambda: scalar)
    for log in (1, 2, 5**100, base_ot._ORDER - 1):
        product = base_ot._Secret().times(base_ot._Point(multiple(log)))
        assert product == multiple(scalar * log % base_ot._ORDER)


def test_an_answer_equal_to_the_offer_gives_two_keys():
    sender = base_ot.BaseSender(RUN)
    [(first, second)] = sender.keys(sender.offer, 1)
    assert first != second == literal_key(0, sender.offer, sender.offer, bytes(64))


# On the curve, but with its x of 0 written as the field's prime.
UNREDUCED = base_ot._FIELD.to_bytes(32) + pow(
    base_ot._B, (base_ot._FIELD + 1) // 4, base_ot._FIELD
).to_bytes(32)


@pytest.mark.parametrize(
    "point",
    [
        bytes(64),
        b"\xff" * 64,
        multiple(5)[:-1] + b"\0",
        multiple(5)[:63],
        multiple(5) + b"\0",
        b"",
        UNREDUCED,
    ],
)
def test_bad_points_are_refused(point):
    with pytest.raises(LinkError):
        base_ot.choose(RUN, point, [0])
    with pytest.raises(LinkError):
        base_ot.BaseSender(RUN).keys(point, 1)


def test_prg_known_answer():
    # AES-128 under the zero key, of the blocks 0 and 1.
    blocks = "66e94bd4ef8a2c3b884cfa59ca342b2e58e2fccefa7e3061367f1d57a4e7455a"
    assert expand(bytes(16), 32).hex() == blocks


@pytest.mark.parametrize("count", [0, 1, 8, 1001])
def test_the_evaluator_gets_the_label_of_each_bit(count):
    offset = Garbler(print).one
    bits = np.random.default_rng(count).random(count) < 0.5
    receiver = LabelReceiver(RUN)
    sender = LabelSender(RUN, offset.tobytes(), receiver.offer)
    receiver.accept(sender.answers)
    matrix, labels = receiver.extend(bits)
    zeros = sender.labels(matrix, count)
    assert (labels == zeros ^ bits[:, None] * offset).all()
    assert len({bytes(label) for label in zeros}) == count
    with pytest.raises(LinkError, match="wrong size"):
        sender.labels(matrix + b"\0", count)
    with pytest.raises(ValueError, match="zip"):
        receiver.extend(bits)
