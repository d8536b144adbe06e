"""Sellers, buyers and sites from their tables."""

import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from ppmcsa.errors import InputError
from ppmcsa.market.types import (
    Buyer,
    Location,
    Market,
    Parameters,
    Seller,
    check_id,
    check_location,
)
from ppmcsa.tables import numbers
from ppmcsa.tables.columns import PLANAR, Schema, unused
from ppmcsa.tables.sheet import Numeral, Row
from ppmcsa.tables.table import FaultsError, Table, quoted
from ppmcsa.text import from_spreadsheet_text

Warn = Callable[[str], None]
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)


def _geographic(table: Table) -> bool:
    return not any(column in table.columns for column in PLANAR)


def _location(table: Table, row: Row) -> Location | None:
    geographic = _geographic(table)
    columns = [
        c for c in ("lat", "lon", "x", "y", "latlon", "xy", "location") if c in table.columns
    ]

    def pair(cell: str) -> Location:
        location = numbers.location(cell, geographic)
        try:
            check_location(location, geographic)
        except InputError as fault:
            metres = ". For metres, give --column xy=HEADER" if geographic else ""
            raise InputError(f"{fault}{metres}") from None
        return location

    def single(cell: str, axis: int) -> float:
        usual = table.sheet.usual_mark
        mark = table.mark(cell, *columns) or (usual if usual in cell else None)
        value = numbers.coordinate(cell, geographic, mark)
        check_location((0, value) if axis else (value, 0), geographic)
        return value

    first = table.cell(row, columns[0])
    # A pair pasted into the first of two columns. Its points show that it is no decimal comma.
    if len(columns) == 1 or (
        first.count(".") == 2 and "," in first and not table.cell(row, columns[1])
    ):
        return table.read(row, columns[0], pair)
    x, y = (table.read(row, column, partial(single, axis=at)) for at, column in enumerate(columns))
    return None if x is None or y is None else (x, y)


def _count(cell: str, check: Callable[[int], None]) -> int:
    count = numbers.whole_number(cell)
    check(count)
    return count


class Reading:
    """Tables that are read together: they share their ids, and one list of faults."""

    def __init__(self, renamed: Mapping[str, str] | None, warn: Warn) -> None:
        self._renamed, self._warn = renamed or {}, warn
        self._tables: list[Table] = []
        self._faults: list[str] = []
        self._seen: dict[str, str] = {}
        self._currency = ""
        self.geographic = False

    def rows(
        self, path: str | os.PathLike[str], kind: str, *needed: str, optional: tuple[str, ...] = ()
    ) -> Iterator[tuple[Table, Row, str | None]]:
        schema = Schema(("id", *needed), self._renamed, optional)
        try:
            table = Table(Path(path), kind, schema)
        except InputError as fault:
            self._faults += fault.lines if isinstance(fault, FaultsError) else [str(fault)]
            return
        self._tables.append(table)
        self.geographic = "place" in needed and _geographic(table)
        for row in filter(table.fits, table.rows):
            yield table, row, table.read(row, "id", partial(self._id, table, row))
        self._faults += table.faults
        for doubt in table.doubts():
            self._warn(doubt)
        if not table.rows:
            self._warn(f"{table.name} has no {kind} under its header")
        foreign = next(
            (c for row in table.rows if not (c := table.cell(row, "id")).isascii()), None
        )
        if foreign and (encoding := table.sheet.assumed_encoding):
            self._warn(
                f"{table.name} is not UTF-8 and was read as {encoding}; if the id "
                f"{quoted(foreign)} looks wrong, save the file as CSV UTF-8"
            )

    def _id(self, table: Table, row: Row, cell: str) -> str:
        if isinstance(cell, Numeral) and "e" in cell:
            raise InputError(
                "a spreadsheet keeps only 15 digits of a number; store this id as text"
            )
        bidder = from_spreadsheet_text(cell[:])
        check_id(bidder)
        if row is table.rows[-1] and _TOTALS.fullmatch(bidder):
            raise InputError("this looks like a row of totals; delete it, or move a real bidder up")
        if bidder in self._seen:
            raise InputError(f"this id is repeated from {self._seen[bidder]}; give each its own")
        self._seen[bidder] = f"{table.name}, row {row.number}"
        return bidder

    def price(self, table: Table, row: Row, column: str, parameters: Parameters) -> int | None:
        def parse(cell: str) -> int:
            for symbol in set(cell) & set(numbers.CURRENCIES):
                if self._currency not in ("", symbol):
                    raise InputError(f"other prices are in {self._currency}; use one currency")
                self._currency = symbol
            return numbers.price(cell, parameters, table.mark(cell, column), table.sheet.usual_mark)

        return table.read(row, column, parse)

    def finish(self, locations: Mapping[str, Location]) -> None:
        if not self._faults:
            headers = [header for table in self._tables for header in table.headers]
            for header in unused(self._renamed, headers):
                self._faults.append(f"--column names the header {quoted(header)}; no table has it")
        if self._faults:
            raise FaultsError(self._faults)
        values = [value for location in locations.values() for value in location]
        if not self.geographic and numbers.look_like_degrees(values):
            self._warn(
                f"{self._tables[-1].name}: x and y look like degrees but are read as metres; "
                "if they are degrees, name them lon and lat, or give --column lon=x --column lat=y"
            )


def read_market(
    sellers: str | os.PathLike[str],
    buyers: str | os.PathLike[str],
    parameters: Parameters | None = None,
    *,
    columns: Mapping[str, str] | None = None,
    warn: Warn = warnings.warn,
) -> Market:
    """Read two CSV, TSV or xlsx tables. `columns` maps other headers to columns: {"Offer": "bid"}.

    Raises one `InputError` that lists the faults of both files.
    """
    parameters = parameters or Parameters()
    reading, selling = Reading(columns, warn), []
    for table, row, bidder in reading.rows(sellers, "sellers", "ask", "channels"):
        ask = reading.price(table, row, "ask", parameters)
        offered = table.read(row, "channels", partial(_count, check=parameters.check_offered))
        if bidder and ask and offered:
            selling.append(Seller(bidder, ask, offered))
    return _with_buyers(reading, selling, buyers, parameters)


def read_buyers(
    path: str | os.PathLike[str],
    parameters: Parameters,
    *,
    columns: Mapping[str, str] | None = None,
    warn: Warn = warnings.warn,
) -> Market:
    """A market with no sellers."""
    return _with_buyers(Reading(columns, warn), [], path, parameters)


def _with_buyers(
    reading: Reading, selling: list[Seller], buyers: str | os.PathLike[str], parameters: Parameters
) -> Market:
    buying = []
    for table, row, bidder in reading.rows(buyers, "buyers", "place", "bid", "channels"):
        location, bid = _location(table, row), reading.price(table, row, "bid", parameters)
        wanted = table.read(row, "channels", partial(_count, check=parameters.check_wanted))
        if bidder and location and bid and wanted:
            buying.append(Buyer(bidder, location, bid, wanted))
    market = Market(selling, buying, reading.geographic)
    reading.finish(market.locations)
    market.check(parameters)
    return market


def read_sites(
    path: Path, columns: Mapping[str, str] | None = None, warn: Warn = warnings.warn
) -> tuple[dict[str, Location], bool]:
    """Each site's location by id, and whether those are geographic."""
    reading, sites = Reading(columns, warn), {}
    for table, row, site in reading.rows(path, "sites", "place"):
        if (location := _location(table, row)) and site:
            sites[site] = location
    reading.finish(sites)
    return sites, reading.geographic
