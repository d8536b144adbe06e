"""The Merkle tree of RFC 9162, section 2.1, under SHA-256."""

from collections.abc import Iterator, Sequence

from ppmcsa.protocol.signing import digest


def _leaf(data: bytes) -> bytes:
    return digest(b"\0" + data)


def _node(left: bytes, right: bytes) -> bytes:
    return digest(b"\1" + left + right)


def levels(leaves: Sequence[bytes]) -> list[list[bytes]]:
    """Return the tree's hashes, level by level from the leaves. An unpaired node moves up as is."""
    found = [[_leaf(leaf) for leaf in leaves] or [digest(b"")]]
    while len(found[-1]) > 1:
        below = found[-1]
        paired = [_node(*pair) for pair in zip(below[::2], below[1::2], strict=False)]
        found.append(paired + below[2 * len(paired) :])
    return found


def siblings(index: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the level and place of each node in a leaf's inclusion proof, from the bottom up."""
    for level in range((size - 1).bit_length()):
        place = (index >> level) ^ 1
        if place <= (size - 1) >> level:
            yield level, place


def includes(root: bytes, size: int, leaf: bytes, index: int, path: Sequence[bytes]) -> bool:
    places = [place for _, place in siblings(index, size)]
    if not 0 <= index < size or len(path) != len(places):
        return False
    node = _leaf(leaf)
    for place, sibling in zip(places, path, strict=True):
        node = _node(node, sibling) if place % 2 else _node(sibling, node)
    return node == root
