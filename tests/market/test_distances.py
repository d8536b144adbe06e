import ast
import hashlib
import inspect
import math
import random
from decimal import Decimal, localcontext

import numpy as np

from ppmcsa.market import conflicts, ellipsoid
from ppmcsa.market.grouping import form_groups
from ppmcsa.market.types import Parameters
from ppmcsa.tables.kinds.sites import read_sites

# So nearly 400 m apart that the last bit of a sine decides.
EDGE = (40.195241388636234, -73.8184987665152), (40.19884374531965, -73.8184987665152)
BITS = {
    EDGE[0]: "0x1.4befd98045f4dp+20 -0x1.1dfa6a957d675p+22 0x1.f3d346862600bp+21",
    EDGE[1]: "0x1.4beb5a5c1605bp+20 -0x1.1df68ad3435f4p+22 0x1.f3dcd2c725ae4p+21",
    (0, 0): "0x1.854a640000000p+22 0x0.0p+0 0x0.0p+0",
    (90, 180): "-0x1.aedb5f94318d2p-32 0x1.db433e3598a91p-85 0x1.83fc4141c97d0p+22",
    (-33.9, 151.2): "-0x1.1b71a81c134a5p+22 0x1.37a63776ffa87p+21 -0x1.afcaeac8828d0p+21",
    (64.1, -21.9): "0x1.3c66e66a809b3p+21 -0x1.fcc5656da3e5dp+19 0x1.5cca8445dd22ap+22",
}


def test_points_have_the_same_bits_on_every_machine():
    points = ellipsoid.earth_centred(*np.array(list(BITS)).T).T.tolist()
    assert [" ".join(map(float.hex, point)) for point in points] == list(BITS.values())
    assert len(form_groups(dict(zip("ab", EDGE, strict=True)), Parameters(), True)) == 2


def test_no_function_is_used_that_machines_round_differently():
    inexact = {"sin", "cos", "tan", "exp", "pow", "power", "hypot", "dist", "radians", "deg2rad"}
    inexact |= {"dot", "matmul", "einsum", "linalg", "polyval", "fma"}
    for module in (conflicts, ellipsoid):
        for node in ast.walk(ast.parse(inspect.getsource(module))):
            assert not isinstance(node, ast.Pow | ast.MatMult)
            assert not {getattr(node, field, None) for field in ("id", "attr", "name")} & inexact


def taylor(x):
    """Sine and cosine to 50 digits, with no reduction of the angle."""
    with localcontext(prec=60):
        sums, term = [Decimal(0)] * 4, Decimal(1)
        for n in range(70):
            sums[n % 4] += term
            term *= Decimal(x) / (n + 1)
        return sums[1] - sums[3], sums[0] - sums[2]


def test_sine_and_cosine_are_within_an_ulp():
    rng = random.Random(0)
    angles = [rng.uniform(-180, 180) for _ in range(1000)]
    angles += [d + e for d in range(-180, 181, 45) for e in (0, 1e-13, -1e-7) if abs(d + e) <= 180]
    for angle, *found in zip(angles, *ellipsoid.sine_and_cosine(np.array(angles)), strict=True):
        for value, exact in zip(found, taylor(math.radians(angle)), strict=True):
            assert abs(Decimal(value) - exact) < math.ulp(exact)


def test_the_nyc_sites_keep_their_released_groups(public_data):
    sites, geographic = read_sites(public_data / "nyc-hotspots.csv", print)
    assert geographic
    groups = form_groups(sites, Parameters(), geographic)
    assert hashlib.sha256(repr(groups).encode()).hexdigest().startswith("93100b7e9cd0150a")
