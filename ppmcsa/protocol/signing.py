"""The bytes that are hashed and signed, and Ed25519 over them."""

import hashlib
from dataclasses import dataclass
from typing import Annotated

import msgspec
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from ppmcsa.errors import InputError, VerificationError
from ppmcsa.market.outcome import Signatures

Bytes16 = Annotated[bytes, msgspec.Meta(min_length=16, max_length=16)]
Bytes32 = Annotated[bytes, msgspec.Meta(min_length=32, max_length=32)]
Bytes64 = Annotated[bytes, msgspec.Meta(min_length=64, max_length=64)]

_FIELD = 2**255 - 19
_CURVE_D = -121665 * pow(121666, -1, _FIELD)
_ORDER_8_Y = 0x05FC536D880238B13933C6D305ACDFD5F098EFF289F4C345B027B2C28F95E826
_SMALL_ORDER_Y = (0, 1, _FIELD - 1, _ORDER_8_Y, _FIELD - _ORDER_8_Y)


def framed(*fields: bytes | str) -> bytes:
    """Join fields, each after its length, so that no two lists of fields give the same bytes."""
    joined = b""
    for field in fields:
        encoded = field.encode() if isinstance(field, str) else field
        joined += len(encoded).to_bytes(4) + encoded
    return joined


def statement(purpose: str, *fields: bytes | str) -> bytes:
    """Frame fields after their purpose, so that a signature on them serves for nothing else."""
    return framed(f"ppmcsa/1 {purpose}", *fields)


def canonical_json(value: object) -> bytes:
    """Encode as RFC 8785 does, for what is signed here: ASCII keys, integers < 2^53, a radius."""
    return msgspec.json.encode(value, order="sorted")


def digest(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def fingerprint(data: bytes) -> str:
    """Return 128 bits of the data's digest in hex, to compare by eye or by telephone."""
    return digest(data)[:16].hex(":", 2)


def _y_of(public_key: bytes) -> int:
    return int.from_bytes(public_key, "little") % 2**255


def _is_weak(public_key: bytes) -> bool:
    """Spot a non-canonical key, or one of small order, for which OpenSSL lets anybody sign."""
    y = _y_of(public_key)
    return y >= _FIELD or y in _SMALL_ORDER_Y


def check_public_key(public_key: bytes) -> None:
    """Refuse a key that is weak, or off the curve: (y² − 1) / (dy² + 1) must be a square."""
    squared = _y_of(public_key) ** 2  # That quotient is x², by RFC 8032, section 5.1.3.
    on_curve = pow((squared - 1) * (_CURVE_D * squared + 1), (_FIELD - 1) // 2, _FIELD) == 1
    if len(public_key) != 32 or _is_weak(public_key) or not on_curve:
        raise InputError(
            "this is no usable Ed25519 key: it is off the curve, not canonical, or one for which "
            "anybody can sign; copy the key that `ppmcsa keygen` printed"
        )


def is_signed(public_key: bytes, signature: bytes, message: bytes) -> bool:
    if _is_weak(public_key):
        return False
    try:
        Ed25519PublicKey.from_public_bytes(public_key).verify(signature, message)
    except InvalidSignature:
        return False
    return True


@dataclass(frozen=True)
class Pins:
    """Pins are the two parties' public identity keys, which a reader has chosen to trust."""

    auctioneer: bytes
    agent: bytes

    def vouch_for(self, message: bytes, signatures: Signatures | None) -> bool:
        try:
            self.check("", message, signatures)
        except VerificationError:
            return False
        return True

    def check(self, what: str, message: bytes, signatures: Signatures | None) -> None:
        signatures = signatures or Signatures(b"", b"")
        for party, key, signature in (
            ("agent", self.agent, signatures.agent),
            ("auctioneer", self.auctioneer, signatures.auctioneer),
        ):
            if not is_signed(key, signature, message):
                raise VerificationError(
                    f"the {what} does not carry the pinned {party}'s signature: "
                    "it was changed, it belongs to another market, or that key was replaced"
                )
