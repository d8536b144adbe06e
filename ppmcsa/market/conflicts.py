"""The conflict graph, computed from the locations on demand and never stored.

Distances use only operations that IEEE 754 rounds exactly, in a fixed order, so every machine finds
the same conflicts. Rounding keeps order too, so a bound on the distance to a box needs no margin.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ppmcsa.market.ellipsoid import Floats, earth_centred
from ppmcsa.market.types import Location

_PAIRS_AT_ONCE = 1 << 15  # Keeps the temporaries in the cache.
_MOST_CELLS = 512  # Bounds the memory.
_SMALL_CELL = 64  # Halving it would cost more than it saves.

Nodes = NDArray[np.intp]
Flags = NDArray[np.bool_]


class _Cell(NamedTuple):
    """Nodes that lie close together. Only those on the rim need a test against each member."""

    members: Nodes
    inside: NDArray[np.uint8]
    """A bit for each node: whether it is within the radius of the cell's whole box."""
    rim: Nodes
    """The nodes that are within the radius of a part of the box."""


class ConflictGraph:
    """Node i is the i-th location."""

    def __init__(self, locations: Sequence[Location], radius: float, geographic: bool) -> None:
        axes = np.array(locations, np.float64).T.copy()
        self._axes: Floats = earth_centred(*axes) if geographic else axes
        self._limit = float(radius) * float(radius)
        nodes = np.arange(len(self))
        self._cells = list(self._divide(nodes, np.zeros(len(self), np.bool_), nodes))
        self._cell_of = np.empty_like(nodes)
        for number, cell in enumerate(self._cells):
            self._cell_of[cell.members] = number

    def __len__(self) -> int:
        return len(self._axes[0])

    def _within_radius(self, offsets: Floats) -> Flags:
        """Of offsets with a row for each axis, which it overwrites."""
        offsets *= offsets
        total = offsets[0]
        for axis in range(1, len(offsets)):
            total += offsets[axis]
        near: Flags = total < self._limit
        return near

    def _divide(self, members: Nodes, inside: Flags, rim: Nodes) -> Iterator[_Cell]:
        """The leaves of a k-d tree. Each level settles some of the rim of the one above."""
        points, others = self._axes.take(members, axis=1), self._axes.take(rim, axis=1)
        low, high = points.min(axis=1, keepdims=True), points.max(axis=1, keepdims=True)
        below, above = low - others, others - high
        of_all = self._within_radius(np.minimum(below, above))
        of_some = self._within_radius(np.maximum(np.maximum(below, above), 0))
        inside = inside.copy()
        inside[rim.compress(of_all)] = True
        rim = rim.compress(of_some & ~of_all)
        if not len(rim) or len(members) <= max(_SMALL_CELL, -(-len(self) // _MOST_CELLS)):
            yield _Cell(members, np.packbits(inside), rim)
            return
        half = len(members) // 2
        members = members[points[(high - low).argmax()].argpartition(half)]
        yield from self._divide(members[:half], inside, rim)
        yield from self._divide(members[half:], inside, rim)

    def _flags(self, packed: NDArray[np.uint8]) -> Flags:
        return np.unpackbits(packed, count=len(self)).view(np.bool_)

    def _near(self, axes: Floats, node: int, others: Nodes) -> Nodes:
        offsets = axes.take(others, axis=1)
        offsets -= axes[:, node, None]
        return others[self._within_radius(offsets)]

    def neighbourhood(self, node: int) -> Nodes:
        """The node itself and all that conflict with it, in order."""
        cell = self._cells[self._cell_of[node]]
        near = self._flags(cell.inside)
        near[self._near(self._axes, node, cell.rim)] = True
        return np.flatnonzero(near)

    def degrees(self) -> Nodes:
        degrees = np.empty(len(self), np.intp)
        for members, inside, rim in self._cells:
            degrees[members] = np.count_nonzero(self._flags(inside)) - 1
            others = self._axes.take(rim, axis=1)[:, None]
            step = max(1, _PAIRS_AT_ONCE // max(1, len(rim)))
            for start in range(0, len(members), step):
                some = members[start : start + step]
                near = self._within_radius(self._axes.take(some, axis=1)[..., None] - others)
                degrees[some] += np.bitwise_count(np.packbits(near, axis=1)).sum(1, np.intp)
        return degrees

    def first_fit(self, order: Nodes) -> Nodes:
        """Each node's colour, if they take the lowest free one in this order.

        It fills one colour after another. That gives the same colours, and a node that is coloured
        or already in conflict needs no further test.
        """
        # From here on a node goes by its place in the order.
        place, axes = np.argsort(order), self._axes.take(order, axis=1)
        cells = [
            (np.packbits(~self._flags(cell.inside).take(order)), place.take(cell.rim))
            for cell in self._cells
        ]
        cell_of = self._cell_of.take(order).tolist()
        colours, waiting = np.empty_like(order), np.ones(len(self), np.bool_)
        colour = 0
        while waiting[node := int(waiting.argmax())]:
            free = waiting.copy()
            while free[node]:
                colours[node], waiting[node] = colour, False
                outside, rim = cells[cell_of[node]]
                free &= self._flags(outside)
                free[self._near(axes, node, rim[free.take(rim)])] = False
                node += int(free[node:].argmax())
            colour += 1
        return colours.take(place)
