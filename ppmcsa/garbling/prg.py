"""The pseudorandom generator: AES-128 in counter mode."""

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes


def expand(seed: bytes, length: int) -> bytes:
    """Stretch a seed to `length` bytes. The counter starts at 0, so use a seed for one purpose."""
    return Cipher(algorithms.AES128(seed), modes.CTR(bytes(16))).encryptor().update(bytes(length))
