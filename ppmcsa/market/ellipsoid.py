"""Latitude and longitude as points in space, with the same bits on every machine.

Both parties must find the same conflicts, and the C library's sine differs between processors in
its last bit. So this uses only what IEEE 754 rounds exactly: +, −, ×, ÷ and the square root. Each
is a NumPy call of its own, which no compiler can fuse with the next.
"""

from math import factorial, pi

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_WGS84_AXIS = 6_378_137.0
_WGS84_FLATTENING = 1 / 298.257223563
_HALF_PI_REST = 6.123233995736766e-17  # This is the true π/2 less the float pi / 2.


def _series(square: Floats, first: int) -> Floats:
    """Sum 1/first! − x²/(first + 2)! + ..., given x², to well below an ulp for |x| ≤ π/4."""
    total = np.zeros_like(square)
    for n in reversed(range(first, 20, 2)):
        total = 1 / factorial(n) - square * total
    return total


def sine_and_cosine(degrees: Floats) -> tuple[Floats, Floats]:
    """Return the sine and cosine of −180 to 180 degrees, within an ulp once in float radians."""
    angle = degrees * (pi / 180)
    quarters = np.rint(angle / (pi / 2))
    # The angle is quarters × π/2 + x + rest. With at most two quarters, x is exact.
    x, rest = angle - quarters * (pi / 2), -quarters * _HALF_PI_REST
    square = x * x
    head = 1 - square / 2
    lost = (1 - head) - square / 2
    sine = x + (rest * head - x * square * _series(square, 3))
    cosine = head + (lost + (square * square * _series(square, 4) - x * rest))
    turns, cycle = quarters.astype(np.intp), (sine, cosine, -sine, -cosine)
    return np.choose(turns % 4, cycle), np.choose((turns + 1) % 4, cycle)


def earth_centred(latitudes: Floats, longitudes: Floats) -> Floats:
    """Place points on the WGS-84 ellipsoid. The result has rows for x, y and z, in metres."""
    sin_lat, cos_lat = sine_and_cosine(latitudes)
    sin_lon, cos_lon = sine_and_cosine(longitudes)
    eccentricity2 = _WGS84_FLATTENING * (2 - _WGS84_FLATTENING)
    normal = _WGS84_AXIS / np.sqrt(1 - eccentricity2 * (sin_lat * sin_lat))
    ring = normal * cos_lat
    return np.array([ring * cos_lon, ring * sin_lon, normal * (1 - eccentricity2) * sin_lat])
