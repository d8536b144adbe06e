import math
import random
from itertools import combinations

import networkx as nx
import pytest

from ppmcsa.choices import GROUPINGS
from ppmcsa.errors import InputError
from ppmcsa.market.grouping import form_groups
from ppmcsa.market.mechanism import clear_plainly
from ppmcsa.market.outcome import in_public_order
from ppmcsa.market.types import Parameters
from ppmcsa.market.workload import generate_market

STRATEGIES = dict(
    zip(GROUPINGS, ["largest_first", "smallest_last", "DSATUR", "independent_set"], strict=True)
)


def on_ellipsoid(latitude, longitude):
    """By the reduced latitude, a different route from the product's."""
    major, minor = 6378137.0, 6356752.314245179
    reduced = math.atan2(
        minor * math.sin(math.radians(latitude)), major * math.cos(math.radians(latitude))
    )
    ring, angle = major * math.cos(reduced), math.radians(longitude)
    return ring * math.cos(angle), ring * math.sin(angle), minor * math.sin(reduced)


def by_networkx(points, radius, strategy):
    ids = sorted(points)
    graph = nx.empty_graph(len(ids))
    graph.add_edges_from(
        (i, j)
        for i, j in combinations(range(len(ids)), 2)
        if math.dist(points[ids[i]], points[ids[j]]) < radius
    )
    colours = nx.greedy_color(graph, strategy)
    return in_public_order(
        [ids[node] for node in colours if colours[node] == c] for c in set(colours.values())
    )


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize("seed", range(8))
def test_groups_equal_networkx_in_any_order_of_arrival(grouping, seed):
    rng = random.Random(seed)
    # A lattice gives equal degrees, coincident sites and distances of exactly the radius.
    step, reach = rng.choice([(80, 12), (100, 3), (1, 1500), (400, 40)])
    sites = {
        str(n): (step * rng.randint(-reach, reach), step * rng.randint(-reach, reach))
        for n in rng.sample(range(1000), rng.choice([1, 40, 150]))
    }
    found = form_groups(sites, Parameters(grouping=grouping), False)
    assert found == by_networkx(sites, 400, STRATEGIES[grouping])


def test_the_default_equals_networkx_on_the_papers_workload(monkeypatch):
    sites = generate_market(0, 1200).locations
    expected = by_networkx(sites, 400, "largest_first")
    assert form_groups(sites, Parameters(), False) == expected
    monkeypatch.setattr("ppmcsa.market.grouping._WINDOW", 131)
    assert form_groups(sites, Parameters(), False) == expected


def test_windows_in_a_sparse_market_where_a_cell_repeats_colours(monkeypatch):
    sites = generate_market(0, 400).locations
    monkeypatch.setattr("ppmcsa.market.grouping._WINDOW", 50)
    expected = by_networkx(sites, 120, "largest_first")
    assert form_groups(sites, Parameters(radius=120), False) == expected


def test_crowds_at_one_point_and_exactly_the_radius_apart():
    sites = {f"{n:03}{side}": (400 * side, 0) for n in range(300) for side in (0, 1)}
    expected = tuple((f"{n:03}0", f"{n:03}1") for n in range(300))
    assert form_groups(sites, Parameters(), False) == expected


@pytest.mark.parametrize("centre", [(40.7, -74), (0, 179.99), (89.98, 0), (-33.9, 151.2)])
def test_geographic_groups(centre):
    rng = random.Random(1)
    sites = {
        str(n): (
            centre[0] + rng.uniform(0, 0.02),
            (centre[1] + rng.uniform(0, 0.02) + 180) % 360 - 180,
        )
        for n in range(300)
    }
    points = {name: on_ellipsoid(*site) for name, site in sites.items()}
    assert form_groups(sites, Parameters(), True) == by_networkx(points, 400, "largest_first")


def test_exactly_the_radius_is_no_conflict():
    assert form_groups({"a": (0, 0), "b": (240, 320)}, Parameters(), False) == (("a", "b"),)
    assert form_groups({"a": (0, 0), "b": (240, 319.99)}, Parameters(), False) == (("a",), ("b",))


@pytest.mark.parametrize("grouping", GROUPINGS)
@pytest.mark.parametrize("seed", range(3))
def test_buyers_on_one_channel_never_conflict(grouping, seed):
    market = generate_market(30, 150, seed=seed)
    outcome = clear_plainly(market, Parameters(grouping=grouping), draw="x")
    where = market.locations
    sharing = [
        (a, b) for a, b in combinations(outcome.buyers, 2) if set(a.assigned) & set(b.assigned)
    ]
    assert sharing
    assert all(math.dist(where[a.id], where[b.id]) >= 400 for a, b in sharing)


@pytest.mark.parametrize(
    ("count", "limit"), [(4001, "4,000 buyers"), (1500, "1,000,000 conflicts")]
)
def test_networkx_strategies_state_their_limit(count, limit):
    with pytest.raises(InputError, match=limit):
        form_groups({str(n): (0, 0) for n in range(count)}, Parameters(grouping="dsatur"), False)
