"""An auction in the clear: the reference that every circuit must equal (docs/mechanism.md)."""

import secrets

from ppmcsa.market import clock, true_mcsa
from ppmcsa.market.grouping import form_groups
from ppmcsa.market.lot import Lot
from ppmcsa.market.outcome import Allocation, Groups, Outcome, settle
from ppmcsa.market.types import Market, Parameters, check_draw, check_name

_RULES = {"true-mcsa": true_mcsa.allocate, "clock": clock.allocate}


def allocate(market: Market, groups: Groups, parameters: Parameters, draw: str) -> Allocation:
    """Decide who wins what. Like a circuit, this accepts a price of 0 and any channel count."""
    return _RULES[parameters.mechanism](market, groups, parameters, draw)


def clear_plainly(
    market: Market,
    parameters: Parameters | None = None,
    *,
    draw: str | None = None,
    name: str = "local",
    lot: Lot | None = None,
) -> Outcome:
    """Clear a market with no daemons and no cryptography. The draw is random unless given."""
    parameters = parameters or Parameters()
    draw = secrets.token_hex(32) if draw is None else draw
    check_name(name)
    check_draw(draw)
    market.check(parameters)
    if lot:
        lot.check_all(market.bidders)
    groups = form_groups(market.locations, parameters, market.geographic)
    allocation = allocate(market, groups, parameters, draw)
    return settle(
        allocation, auction=name, parameters=parameters, draw=draw, groups=groups, lot=lot
    )
