"""How every tie is broken."""

import hashlib


def ticket(draw: str, bidder: str) -> bytes:
    """Return a bidder's ticket. The lower one wins a tie, and a group has its smallest id's."""
    return hashlib.sha256(draw.encode() + b"\0" + bidder.encode()).digest()
