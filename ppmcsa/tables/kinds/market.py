"""Reads a market's sellers and buyers from their tables."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Unpack

from ppmcsa.market.types import Buyer, Market, Parameters, Seller
from ppmcsa.tables.cells import numbers
from ppmcsa.tables.formats.sheet import quoted
from ppmcsa.tables.locations import FAR, Locations
from ppmcsa.tables.table import Options
from ppmcsa.tables.table_set import File, TableSet, Warn
from ppmcsa.text import plural, some_of


def _count(cell: str, check: Callable[[int], None]) -> int:
    count = numbers.whole_number(cell)
    check(count)
    return count


def _sellers(tables: TableSet, path: File, parameters: Parameters) -> list[Seller]:
    sellers = []
    for table in tables.open(path, "sellers", "id", "ask", "channels"):
        for row, bidder in tables.bidders(table):
            ask = tables.price(table, row, "ask", parameters)
            offered = table.read(row, "channels", partial(_count, check=parameters.check_offered))
            if bidder and ask and offered:
                sellers.append(Seller(bidder, ask, offered))
    return sellers


def _market(tables: TableSet, sellers: list[Seller], path: File, parameters: Parameters) -> Market:
    buyers = []
    for table in tables.open(path, "buyers", "id", "place", "bid", "channels"):
        locations = Locations(table)
        for row, bidder in tables.bidders(table):
            location = locations.read(row)
            bid = tables.price(table, row, "bid", parameters)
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
    market = Market(sellers, buyers, geographic=tables.finish())
    market.check(parameters)
    return market


def read_market(
    sellers: File,
    buyers: File,
    parameters: Parameters | None = None,
    *,
    warn: Warn = warnings.warn,
    **options: Unpack[Options],
) -> Market:
    """Read two tables. `columns` maps other headers to columns: {"Offer": "bid"}.

    Raises one `InputError` that lists the faults of both files.
    """
    tables = TableSet(warn, options)
    parameters = parameters or Parameters()
    return _market(tables, _sellers(tables, sellers, parameters), buyers, parameters)


def read_buyers(
    path: File, parameters: Parameters, warn: Warn = warnings.warn, **options: Unpack[Options]
) -> Market:
    return _market(TableSet(warn, options), [], path, parameters)
