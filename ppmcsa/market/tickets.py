"""How every tie is broken."""

import hashlib


def ticket(draw: str, bidder: str) -> bytes:
    """The lower ticket wins a tie. A group's is that of its smallest id."""
    return hashlib.sha256(draw.encode() + b"\0" + bidder.encode()).digest()
