"""One file's table: its header found, and its cells read with every fault noted in place."""

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TypeVar

from ppmcsa.errors import InputError
from ppmcsa.tables.cells import numbers
from ppmcsa.tables.columns import ids, layout, location_columns
from ppmcsa.tables.columns.names import Candidates, Field, Header, Schema, option
from ppmcsa.tables.formats import encodings
from ppmcsa.tables.formats.detection import read_sheets
from ppmcsa.tables.formats.sheet import NotText, Numeral, Row, Sheet, quoted
from ppmcsa.text import plural, some_of

T = TypeVar("T")
_FAULTS_SHOWN = 20
_OTHER_SIDE = {"sellers": "bid", "buyers": "ask"}


class FaultsError(InputError):
    """Several faults, a line each."""

    def __init__(self, faults: list[str]) -> None:
        self.lines = faults[:_FAULTS_SHOWN]
        if len(faults) > _FAULTS_SHOWN:
            self.lines.append(f"and {len(faults) - _FAULTS_SHOWN:,} more faults")
        super().__init__("\n".join(self.lines))


def _choose_sheet(
    path: Path, kind: str, schema: Schema, encoding: str | None
) -> tuple[Sheet, Row | None, str]:
    """The sheet, its header, and what messages call it."""
    read = read_sheets(path, schema.score, encoding)
    sheets = [(s, layout.find_header(s, schema)) for s in read if s.rows]
    if not sheets:
        raise InputError(f"{path} is empty; a table of {kind} needs at least its header")
    fitting = [(s, row) for s, row in sheets if row and schema.match(row.cells)[1]]
    fitting = [
        (s, row) for s, row in fitting if (s.name or "").strip().casefold() == kind
    ] or fitting
    fitting = [(s, row) for s, row in fitting if "id" in schema.match(row.cells)[0]] or fitting
    if len(fitting) > 1:
        names = ", ".join(quoted(sheet.name or "") for sheet, _ in fitting)
        raise InputError(f"{path}: sheets {names} could all hold the {kind}; name one {kind!r}")

    def fitness(each: tuple[Sheet, Row | None]) -> tuple[bool, int]:
        sheet, row = each
        return (sheet.name or "").strip().casefold() == kind, schema.score(row.cells) if row else 1

    sheet, header = fitting[0] if fitting else max(sheets, key=fitness)
    return sheet, header, f"{path}, sheet {quoted(sheet.name or '')}" if sheets[1:] else str(path)


class Table:
    def __init__(
        self,
        path: Path,
        kind: str,
        schema: Schema,
        headers: Sequence[str],
        mark: str | None,
        encoding: str | None,
    ) -> None:
        """`kind` says what the rows are, and picks among a workbook's sheets.

        One of `headers` serves if the table has none. `mark` is the decimal mark, if it is known.
        """
        self.sheet, row, self.name = _choose_sheet(path, kind, schema, encoding)
        self.given_header = None
        offered = [text for text in headers if schema.match(text.split(","))[1]]
        if row is None or (offered and not self.sheet.features and not schema.match(row.cells)[1]):
            self.given_header = self._pick_header(offered, schema)
            row = Row(0, [name.strip() for name in self.given_header.split(",")], 0)
        self.header = Header(row.cells, schema.renamed)
        self.rows = [each for each in self.sheet.rows if each.number > row.number]
        self.faults: list[str] = []
        self.remarks: list[str] = []
        self.columns: dict[str, Field] = {}
        self.place: list[str] = []
        """The one or two columns that give a location."""
        self.given_mark = mark
        self._marks: dict[str, str | None] = {}
        self._top = self.where(row) if row.number else self.name
        self._place_columns(kind, schema)
        self._drop_rows()
        for axis in {"lat", "lon"} & set(self.place):
            self._join_parts(axis)

    def _pick_header(self, headers: Sequence[str], schema: Schema) -> str:
        width = len(self.sheet.rows[0].cells)
        if headers:
            return min(headers, key=lambda text: abs(text.count(",") + 1 - width))
        likely = shlex.quote(layout.likely_header(self.sheet, schema))
        raise InputError(
            f"{self.name} has no header: its first row is data. Check that this names its columns "
            f"in their order, and give --header {likely}"
        )

    def _place_columns(self, kind: str, schema: Schema) -> None:
        faults = []
        for name in schema.columns:
            way: Candidates
            if name == "place":
                way = location_columns.find_place(self.header, self.rows, self.sheet.features)
            else:
                way = {name: self.header.find(name)}
            if way and all(len(fields) == 1 for fields in way.values()):
                self.columns |= {column: fields[0] for column, fields in way.items()}
                self.place = list(way) if name == "place" else self.place
            elif not way or not all(way.values()):
                faults += [self.missing(name, way)] if name in schema.needed else []
            elif name in (*schema.needed, "id", "key"):
                faults += [self._unclear(c, fields) for c, fields in way.items() if fields[1:]]
        other = _OTHER_SIDE.get(kind)
        if faults and other in [cell.casefold() for cell in self.header.cells]:
            faults.insert(0, f"{self.name} may hold the other side; the sellers' table comes first")
        likely, garbled = self.sheet.likely_encoding, not "".join(self.header.cells).isascii()
        if faults and garbled and likely and likely != encodings.USUAL:
            faults = [f"{self.name} {encodings.advice(likely)}"]
        if faults:
            raise FaultsError(faults)

    def missing(self, name: str, way: Candidates) -> str:
        what = next((f"column {column}" for column in way if not way[column]), "location")
        remedy = f"Name the right one with --column {name}=HEADER"
        if name == "place":
            remedy = location_columns.how_to_name(self.header, way)
        elif name == "id" and (likely := ids.likely(self.header.cells, self.sheet.features)):
            remedy = f"If it is what you mean, give {self.option(name, likely[0])}"
        found = ", ".join(quoted(cell) for cell in self.header.cells[:40] if cell)
        return f"{self._top}: there is no {what}; the headers are {found}. {remedy}"

    def _unclear(self, column: str, fields: list[Field]) -> str:
        titles = [self.title(field) for field in fields]
        choose = titles.count(titles[0]) == 1 and column not in self.header.named
        remedy = f", or choose, as with {self.option(column, fields[0])}" if choose else ""
        names = " and ".join(map(quoted, titles[:10]))
        return f"{self._top}: {names} could each be the column {column}; rename one{remedy}"

    def _drop_rows(self) -> None:
        valued = [field[0] for column, field in self.columns.items() if column != "id"]
        begin = len(self.rows) if self.sheet.features else layout.notes_begin(self.rows, valued)
        self.rows, notes = self.rows[:begin], self.rows[begin:]
        if notes:
            self.remarks.append(
                f"{self.where(notes[0])}: left out {plural(len(notes), 'row')} of notes below the "
                f"table, from {quoted(next(filter(None, notes[0].cells)))}"
            )
        if unseen := [str(row.number) for row in self.rows if row.number in self.sheet.unseen]:
            self.rows = [row for row in self.rows if row.number not in self.sheet.unseen]
            self.remarks.append(
                f"{self.name}: left out what is hidden, filtered away or struck through, in "
                f"{'rows' if unseen[1:] else 'row'} {some_of(unseen, 20)}; show a row to keep it"
            )

    def _join_parts(self, axis: str) -> None:
        at, *named = self.columns[axis]
        if named:
            return
        taken = {at for field in self.columns.values() for at in field}
        field, doubt = location_columns.with_parts(self.header, self.rows, axis, at, taken)
        self.columns[axis] = field
        if doubt:
            self.remarks.append(
                f"{self.name}: {axis} is read from {self.title(field)!r} alone, and as "
                f"{'north' if axis == 'lat' else 'east'} unless it is negative; if other columns "
                f"hold more of it, name them all, as in --column {axis}=DEG+MIN+SEC+HEMISPHERE"
            )
        elif field[1:] and axis in self.header.named:
            self.remarks.append(f"{self.name}: {axis} is read from {self.title(field)!r}")

    def where(self, row: Row) -> str:
        return f"{self.name}, {'feature' if self.sheet.features else 'row'} {row.number}"

    def title(self, field: Field) -> str:
        return "+".join(self.header.cells[at][:200] for at in field)

    def option(self, column: str, field: Field) -> str:
        return option(column, *(self.header.cells[at] for at in field))

    def cell(self, row: Row, column: str) -> str:
        return row.joined(self.columns[column], "-" if column == "id" else " ")

    def mark(self, cell: str, column: str) -> str | None:
        """The decimal mark for a cell of this column, where the table shows it."""
        if isinstance(cell, Numeral):
            return "."
        if column not in self._marks:
            cells = (self.cell(row, column) for row in self.rows)
            self._marks[column] = numbers.decimal_mark(
                c for c in cells if not isinstance(c, Numeral)
            )
        return self.given_mark or self._marks[column]

    def fits(self, row: Row) -> bool:
        if self.sheet.name is None and len(row.cells) > len(self.header.cells):
            self.faults.append(
                f"{self.where(row)}: {len(row.cells)} cells stand under "
                f"{len(self.header.cells)} headers; put quotes around a cell that holds the "
                "delimiter, or give the extra column a header"
            )
            return False
        return True

    def read(self, row: Row, column: str, parse: Callable[[str], T]) -> T | None:
        """The cell's value, or None once its fault is noted."""
        field = self.columns[column]
        cell, parts = self.cell(row, column), [row.cell(at) for at in field]
        try:
            if not all(parts):
                field, cell = (field[parts.index("")],), ""
                raise InputError("the cell is empty; fill it in, or delete the row")
            if any(isinstance(part, NotText) for part in parts):
                raise InputError(
                    "this is a date, a truth value or an error, or a percentage, or is struck "
                    "through; enter it as plain text or a plain number"
                )
            return parse(cell)
        except InputError as fault:
            value = f" ({quoted(cell)})" if cell else ""
            self.faults.append(
                f"{self.where(row)}, column {self.title(field)[: 40 * len(field)]}{value}: {fault}"
            )
            return None
