"""Tables that are read together: they share their options, their ids, and one list of faults."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypedDict

from ppmcsa.errors import InputError
from ppmcsa.market.types import Location, Parameters, check_choice
from ppmcsa.tables.cells import numbers
from ppmcsa.tables.columns import ids
from ppmcsa.tables.columns.names import Schema
from ppmcsa.tables.formats import delimited
from ppmcsa.tables.formats.encodings import USUAL, advice
from ppmcsa.tables.formats.sheet import Row, quoted
from ppmcsa.tables.kinds.sites import listed_sites
from ppmcsa.tables.locations import MARKS, METRES_IN, Locations
from ppmcsa.tables.table import FaultsError, Table

Warn = Callable[[str], None]


class Options(TypedDict, total=False):
    """What a file cannot say of itself. Each is the command line's option of that name."""

    header: str | Sequence[str]
    units: str | None
    decimal_mark: str | None
    number_rows: bool
    encoding: str | None
    skip_bad_rows: bool


class Reading:
    def __init__(
        self,
        columns: Mapping[str, str] | None,
        warn: Warn,
        *,
        header: str | Sequence[str] = (),
        units: str | None = None,
        decimal_mark: str | None = None,
        number_rows: bool = False,
        encoding: str | None = None,
        skip_bad_rows: bool = False,
    ) -> None:
        check_choice("units", units or "metres", [*METRES_IN, "dms"])
        check_choice("the decimal mark", decimal_mark or "point", MARKS)
        self._renamed, self._warn = columns or {}, warn
        self._headers = [header] if isinstance(header, str) else header
        self._units, self._mark, self._encoding = units, MARKS.get(decimal_mark or ""), encoding
        self._number_rows, self._skip_bad_rows = number_rows, skip_bad_rows
        self._tables: list[Table] = []
        self._faults: list[str] = []
        self._seen: dict[str, str] = {}
        self._currency = ""
        self.geographic = False

    def open(
        self, path: str | os.PathLike[str], kind: str, *needed: str, optional: Sequence[str] = ()
    ) -> Iterator[Table]:
        """The table, unless it is refused whole. Its faults are gathered once it has been read."""
        schema = Schema(needed, optional, self._renamed)
        try:
            table = Table(Path(path), kind, schema, self._headers, self._mark, self._encoding)
        except InputError as fault:
            self._faults += fault.lines if isinstance(fault, FaultsError) else [str(fault)]
            return
        self._tables.append(table)
        yield table
        self._faults += table.faults
        width = len(table.header.cells)
        for doubt in (
            *table.remarks,
            *delimited.doubts(table.name, table.sheet, table.rows, width),
        ):
            self._warn(doubt)
        if not table.rows:
            self._warn(f"{table.name} has no {kind} under its header")
        if "id" in table.columns and (likely := table.sheet.likely_encoding):
            names = (table.cell(row, "id") for row in table.rows)
            if (foreign := next((n for n in names if not n.isascii()), None)) and likely == USUAL:
                self._warn(
                    f"{table.name} is not UTF-8 and was read as Windows-1252; if the id "
                    f"{quoted(foreign)} looks wrong, save the file as CSV UTF-8, or add --encoding"
                )
            elif foreign:
                self._faults.append(f"{table.name} {advice(likely)}")

    def bidders(self, table: Table) -> Iterator[tuple[Row, str | None]]:
        """Each row with its id, which must be its own."""
        if self._skip_bad_rows:
            raise InputError("--skip-bad-rows is for lists of sites, and never for bids")
        for row in filter(table.fits, table.rows):
            yield row, table.read(row, "id", partial(self._id, table, row))

    def _id(self, table: Table, row: Row, cell: str) -> str:
        bidder = ids.parse(cell, last=row is table.rows[-1])
        if bidder in self._seen:
            raise InputError(f"this id is repeated from {self._seen[bidder]}; give each its own")
        self._seen[bidder] = table.where(row)
        return bidder

    def locations(self, table: Table) -> Locations:
        locations = Locations(table, self._units)
        self.geographic = locations.geographic
        return locations

    def sites(self, table: Table) -> dict[str, Location]:
        return listed_sites(table, self.locations(table), self._number_rows, self._skip_bad_rows)

    def price(self, table: Table, row: Row, column: str, parameters: Parameters) -> int | None:
        def parse(cell: str) -> int:
            for symbol in numbers.CURRENCY.findall(cell[:100]):
                if self._currency not in ("", symbol):
                    raise InputError(f"other prices are in {self._currency}; use one currency")
                self._currency = symbol
            mark = table.mark(cell, column)
            try:
                return numbers.price(cell, parameters, mark, table.sheet.usual_mark)
            except InputError as fault:
                if mark or not numbers.is_ambiguous(cell):
                    raise
                other = "point" if "," in cell else "comma"
                raise InputError(
                    f"{fault}; or for thousands, give --decimal-mark {other}"
                ) from None

        return table.read(row, column, parse)

    def finish(self) -> None:
        if not self._faults:
            for header in self._renamed:
                if not any(header in table.header.used for table in self._tables):
                    self._faults.append(
                        f"--column names the header {quoted(header)}; no table has it"
                    )
            if self._headers and not any(table.given_header for table in self._tables):
                self._faults.append("every table has a header of its own; leave out --header")
        if self._faults:
            raise FaultsError(self._faults)
