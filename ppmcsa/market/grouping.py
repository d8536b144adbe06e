"""Buyer groups: a colouring of the conflict graph that depends on ids and locations alone."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Literal

import numpy as np

from ppmcsa.errors import InputError
from ppmcsa.market.conflicts import ConflictGraph
from ppmcsa.market.outcome import Groups, in_public_order
from ppmcsa.market.types import MAX_BIDDERS, Location, Parameters

_NETWORKX_STRATEGIES: dict[str, Literal["smallest_last", "DSATUR", "independent_set"]] = {
    "smallest-last": "smallest_last",
    "dsatur": "DSATUR",
    "independent-set": "independent_set",
}
NETWORKX_MAX_BUYERS = 4_000
NETWORKX_MAX_CONFLICTS = 1_000_000


def max_buyers(grouping: str) -> int:
    return NETWORKX_MAX_BUYERS if grouping in _NETWORKX_STRATEGIES else MAX_BIDDERS


def _largest_first(graph: ConflictGraph) -> list[int]:
    colours: list[int] = graph.first_fit(np.argsort(-graph.degrees(), kind="stable")).tolist()
    return colours


def _by_networkx(graph: ConflictGraph, grouping: str) -> list[int]:
    import networkx as nx

    stored: nx.Graph[int] = nx.Graph()
    stored.add_nodes_from(range(len(graph)))
    for node in range(len(graph)):
        others = graph.neighbourhood(node).tolist()
        stored.add_edges_from((node, other) for other in others if other > node)
    colours = nx.greedy_color(stored, _NETWORKX_STRATEGIES[grouping])
    return [colours[node] for node in range(len(graph))]


def check_size(locations: Mapping[str, Location], parameters: Parameters, geographic: bool) -> None:
    """Refuse a market that is too large for its grouping strategy."""
    if parameters.grouping not in _NETWORKX_STRATEGIES or not locations:
        return
    if len(locations) > NETWORKX_MAX_BUYERS:
        excess = f"{NETWORKX_MAX_BUYERS:,} buyers, and this market has {len(locations):,}"
    else:
        graph = ConflictGraph(list(locations.values()), parameters.radius, geographic)
        conflicts = int(graph.degrees().sum()) // 2
        if conflicts <= NETWORKX_MAX_CONFLICTS:
            return
        excess = f"{NETWORKX_MAX_CONFLICTS:,} conflicts, and this market has {conflicts:,}"
    raise InputError(
        f"grouping {parameters.grouping} takes at most {excess}; use --grouping largest-first"
    )


def form_groups(
    locations: Mapping[str, Location], parameters: Parameters, geographic: bool
) -> Groups:
    if not locations:
        return ()
    check_size(locations, parameters, geographic)
    ids = sorted(locations)
    graph = ConflictGraph([locations[buyer] for buyer in ids], parameters.radius, geographic)
    if parameters.grouping in _NETWORKX_STRATEGIES:
        colours = _by_networkx(graph, parameters.grouping)
    else:
        colours = _largest_first(graph)
    groups = defaultdict(list)
    for buyer, colour in zip(ids, colours, strict=True):
        groups[colour].append(buyer)
    return in_public_order(groups.values())
