"""Sellers, buyers and sites from their tables."""

import os
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Unpack

from ppmcsa.market.types import Buyer, Location, Market, Parameters, Seller
from ppmcsa.tables.cells import numbers
from ppmcsa.tables.formats.sheet import quoted
from ppmcsa.tables.locations import FAR
from ppmcsa.tables.table_set import Options, Reading, Warn
from ppmcsa.text import plural, some_of


def _count(cell: str, check: Callable[[int], None]) -> int:
    count = numbers.whole_number(cell)
    check(count)
    return count


def _sellers(
    reading: Reading, path: str | os.PathLike[str], parameters: Parameters
) -> list[Seller]:
    sellers = []
    for table in reading.open(path, "sellers", "id", "ask", "channels"):
        for row, bidder in reading.bidders(table):
            ask = reading.price(table, row, "ask", parameters)
            offered = table.read(row, "channels", partial(_count, check=parameters.check_offered))
            if bidder and ask and offered:
                sellers.append(Seller(bidder, ask, offered))
    return sellers


def _buyers(reading: Reading, path: str | os.PathLike[str], parameters: Parameters) -> list[Buyer]:
    buyers = []
    for table in reading.open(path, "buyers", "id", "place", "bid", "channels"):
        locations = reading.locations(table)
        for row, bidder in reading.bidders(table):
            location, bid = locations.read(row), reading.price(table, row, "bid", parameters)
            wanted = table.read(row, "channels", partial(_count, check=parameters.check_wanted))
            if bidder and location and bid and wanted:
                buyers.append(Buyer(bidder, location, bid, wanted))
        found = [buyer.location for buyer in buyers]
        table.remarks += locations.doubts(found, published=False)
        if locations.zero_is_stray(found):
            strays = [buyer.id for buyer in buyers if not any(buyer.location)]
            table.remarks.append(
                f"{table.name}: 0,0 is far from all other locations, and is given for "
                f"{plural(len(strays), 'buyer')}, first {quoted(strays[0])}; "
                "if it stands for an unknown location, fill in the real one"
            )
        if far := locations.far([location for location in found if any(location)]):
            names = some_of([buyer.id for buyer in buyers if buyer.location in far])
            table.remarks.append(f"{table.name}: check {names}, {FAR}")
    return buyers


def _market(
    reading: Reading, sellers: list[Seller], buyers: list[Buyer], parameters: Parameters
) -> Market:
    reading.finish()
    market = Market(sellers, buyers, reading.geographic)
    market.check(parameters)
    return market


def read_market(
    sellers: str | os.PathLike[str],
    buyers: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    warn: Warn = warnings.warn,
    **options: Unpack[Options],
) -> Market:
    """Read two tables. `columns` maps other headers to columns: {"Offer": "bid"}.

    Raises one `InputError` that lists the faults of both files.
    """
    parameters, reading = parameters or Parameters(), Reading(columns, warn, **options)
    selling = _sellers(reading, sellers, parameters)
    return _market(reading, selling, _buyers(reading, buyers, parameters), parameters)


def read_buyers(
    path: str | os.PathLike[str],
    parameters: Parameters,
    *,
    columns: Mapping[str, str] | None = None,
    warn: Warn = warnings.warn,
    **options: Unpack[Options],
) -> Market:
    """A market with no sellers."""
    reading = Reading(columns, warn, **options)
    return _market(reading, [], _buyers(reading, path, parameters), parameters)


def read_sites(
    path: Path,
    columns: Mapping[str, str] | None = None,
    warn: Warn = warnings.warn,
    **options: Unpack[Options],
) -> tuple[dict[str, Location], bool]:
    """Each site's location by id, and whether those are geographic."""
    reading, sites = Reading(columns, warn, **options), {}
    for table in reading.open(path, "sites", "place", optional=("id",)):
        sites = reading.sites(table)
    reading.finish()
    return sites, reading.geographic
