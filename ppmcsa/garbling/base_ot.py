"""Random 1-out-of-2 oblivious transfer: Chou-Orlandi (ePrint 2015/267) on P-256.

The sender offers S = yG. For choice c the receiver answers R = cS + xG, and derives its key from
xS. The sender derives key j from yR - j(yS). P-256 has prime order, so a point that is on the curve
and finite is in the group. The claim is security against a semi-honest peer.
"""

import hashlib
import secrets
from collections.abc import Sequence

from Crypto.PublicKey.ECC import EccPoint  # type: ignore[attr-defined]
from cryptography.hazmat.primitives.asymmetric import ec

from ppmcsa.errors import LinkError

POINT_BYTES = 64
_CURVE, _P256 = "P-256", ec.SECP256R1()
_B = 0x5AC635D8AA3A93E7B3EBBD55769886BC651D06B0CC53B0F63BCE3C3E27D2604B  # y² = x³ − 3x + B
_FIELD = 2**256 - 2**224 + 2**192 + 2**96 - 1
_ORDER = 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551


def _scalar() -> int:
    """Draw a random scalar k such that neither k nor k + 1 is 0 modulo the group's order."""
    return 1 + secrets.randbelow(_ORDER - 2)


def _bytes(x: int, y: int) -> bytes:
    return x.to_bytes(32) + y.to_bytes(32)


def _coordinates(point: bytes) -> tuple[int, int]:
    return int.from_bytes(point[:32]), int.from_bytes(point[32:])


def _sum(first: bytes, second: EccPoint) -> bytes:
    total = EccPoint(*_coordinates(first), _CURVE)
    total += second
    return _bytes(*map(int, total.xy))


class _Point:
    """A public point, checked to be finite and on the curve."""

    def __init__(self, data: bytes) -> None:
        try:
            self.key = ec.EllipticCurvePublicKey.from_encoded_point(_P256, b"\x04" + data)
        except ValueError:
            raise LinkError("an oblivious-transfer point is not on the curve") from None
        self.x, y = _coordinates(data)
        self.inverse_of_2y = pow(2 * y, -1, _FIELD)


class _Secret:
    """A fresh scalar k. OpenSSL multiplies by it, several times as fast as pycryptodome."""

    def __init__(self) -> None:
        scalar = _scalar()
        self._keys = [ec.derive_private_key(k, _P256) for k in (scalar, scalar + 1)]
        public = self._keys[0].public_key().public_numbers()
        self.times_generator = _bytes(public.x, public.y)

    def times(self, point: _Point) -> bytes:
        """Multiply a point P by k. ECDH gives only x, so y is solved from the x of kP + P."""
        x, next_x = (int.from_bytes(key.exchange(ec.ECDH(), point.key)) for key in self._keys)
        product = (point.x * x - 3) * (point.x + x) + 2 * _B - next_x * (point.x - x) ** 2
        return _bytes(x, product * point.inverse_of_2y % _FIELD)


def derive_key(run: bytes, index: int, offer: bytes, answer: bytes, shared: bytes) -> bytes:
    """Derive one OT's key. Each field has a fixed width; `index` keeps repeated points apart."""
    fields = b"ppmcsa/1 base OT", run, index.to_bytes(4), offer, answer, shared
    return hashlib.sha256(b"".join(fields)).digest()[:16]


class BaseSender:
    def __init__(self, run: bytes) -> None:
        self._run = run
        self._secret = _Secret()
        self.offer = self._secret.times_generator

    def keys(self, answers: bytes, count: int) -> list[tuple[bytes, bytes]]:
        if len(answers) != count * POINT_BYTES:
            raise LinkError("the number of oblivious-transfer points is wrong")
        shift = -EccPoint(*_coordinates(self._secret.times(_Point(self.offer))), _CURVE)
        pairs = []
        for index in range(count):
            answer = answers[index * POINT_BYTES : (index + 1) * POINT_BYTES]
            shared = self._secret.times(_Point(answer))
            first, second = (
                derive_key(self._run, index, self.offer, answer, point)
                for point in (shared, _sum(shared, shift))
            )
            pairs.append((first, second))
        return pairs


def choose(run: bytes, offer: bytes, choices: Sequence[int]) -> tuple[bytes, list[bytes]]:
    """Play the receiver: return its answers to the sender's offer, and the key of each choice."""
    offered, shift = _Point(offer), EccPoint(*_coordinates(offer), _CURVE)
    answers, keys = [], []
    for index, choice in enumerate(choices):
        secret = _Secret()
        blind = secret.times_generator
        answer = (blind, _sum(blind, shift))[choice]  # Either choice takes the same work.
        answers.append(answer)
        keys.append(derive_key(run, index, offer, answer, secret.times(offered)))
    return b"".join(answers), keys
