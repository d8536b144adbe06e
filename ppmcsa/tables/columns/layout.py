"""Where a sheet's table begins and ends: its header, the lack of one, and notes below it."""

import re
from collections.abc import Collection, Sequence
from itertools import pairwise, zip_longest

from ppmcsa.tables.cells import points
from ppmcsa.tables.columns.names import Header, Schema
from ppmcsa.tables.formats.sheet import HEADER_WITHIN, Row, Sheet

KEY = re.compile("[0-9a-fA-F]{64}")
_PROSE = re.compile(r"[*#†©(]|.*:( |$)|(\S+ ){3}")
_DEGREES = re.compile(r"[+-]?\d{1,3}[.,]\d{3,}|.*[°NSEW].*")
_LONGITUDE = re.compile(r"[+-]?(9\d|1\d\d)\b|.*[EW]")
# OpenCelliD's exports by country have no header, and put the longitude first.
_RADIOS = ("GSM", "UMTS", "CDMA", "LTE", "NR")
_OPENCELLID = (
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal"
)


def _is_value(cell: str) -> bool:
    return bool(KEY.fullmatch(cell)) or points.is_angle(cell) or points.is_point(cell)


def _is_data(row: Row, below: Row, schema: Schema) -> bool:
    """Tell whether a row is data and no header, even if the user named its values as headers."""
    counting = [str(n) for n in range(len(row.cells) + 1)]
    if row.cells in (counting[1:], counting[:-1]):  # This is how pandas heads unnamed columns.
        return False
    found, _ = schema.match(row.cells)
    if named := [row.cell(at) for name in found.keys() - {"id"} for at in found[name][0]]:
        return all(map(_is_value, named)) and not (len(named) == 1 and named[0].isdigit())
    values = list(filter(_is_value, row.cells))
    pairs = zip(row.cells[1:], below.cells[1:], strict=False)
    heads = any(cell and cell not in values and _is_value(under) for cell, under in pairs)
    if heads or Header(row.cells[:1], {}).find("id"):
        return False
    return len(values) > 1 or not all(map(points.is_angle, values))


def find_header(sheet: Sheet, schema: Schema) -> Row | None:
    if sheet.features:
        return sheet.rows[0]
    rows = sheet.rows[:HEADER_WITHIN]
    # A header may span two rows. Where the lower one is blank, a merged cell above has the name.
    spanning = [
        low._replace(cells=[b or a for a, b in zip_longest(high.cells, low.cells, fillvalue="")])
        for high, low in pairwise(rows)
        if low.number == high.number + 1 and not any(map(_is_value, high.cells + low.cells))
    ]
    best = max(rows + spanning, key=lambda row: (schema.score(row.cells), len(row.cells) > 1))
    # Among rows of data, some word may happen to be a column's name.
    top = best if schema.score(best.cells) > 2 else next((r for r in rows if r.cells[1:]), best)
    below = next((row for row in rows if row.number > top.number), top)
    return None if _is_data(top, below, schema) else best


def likely_header(sheet: Sheet, schema: Schema) -> str:
    """Guess a `--header` value for a table that has no header, for its owner to confirm."""
    rows = sheet.rows[:HEADER_WITHIN]
    width = max(len(row.cells) for row in sheet.rows)
    if rows[0].cell(0) in _RADIOS and width >= 8 and "".join(rows[0].cells[1:5]).isdigit():
        return ",".join((_OPENCELLID.split(",") + [""] * width)[:width])
    columns = [[cell[:200] for row in rows if (cell := row.cell(at))] for at in range(width)]
    numeric = [at for at, cells in enumerate(columns) if cells and points.is_angle(cells[0])]
    names = _place_names(columns, numeric) if "place" in schema.columns else {}
    keys = [at for at, cells in enumerate(columns) if cells and KEY.fullmatch(cells[0])]
    names |= dict.fromkeys(keys[-1:], "key")
    first = next((at for at in range(width) if at not in names), 0)
    if "id" in schema.needed or len(set(columns[first])) > len(rows) / 2:
        names.setdefault(first, "id")
    left = [name for name in schema.needed if name not in ("place", *names.values())]
    names |= zip((at for at in numeric if at not in names), left, strict=False)
    return ",".join(names.get(at, "") for at in range(width))


def _place_names(columns: list[list[str]], numeric: list[int]) -> dict[int, str]:
    split = {
        at - back: f"{axis} {part}"
        for at, cells in enumerate(columns)
        for axis, letters in points.HEMISPHERES.items()
        if cells and set(cells) <= set(letters) and {at - 1, at - 2, at - 3} <= set(numeric)
        for back, part in enumerate(("hem", "sec", "min", "deg"))
    }
    if len(split) == 8:
        return split
    # A number with a leading zero is a licence number or the like, and no coordinate.
    numeric = [at for at in numeric if not any(re.match(r"0\d+$", cell) for cell in columns[at])]
    pairs = [(a, b) for a, b in pairwise(numeric) if b == a + 1]
    for a, b in pairs:
        if all(any(_DEGREES.fullmatch(cell) for cell in columns[at]) for at in (a, b)):
            lon, lat = (a, b) if any(map(_LONGITUDE.match, columns[a])) else (b, a)
            return {lat: "lat", lon: "lon"}
    for at, cells in enumerate(columns):
        if cells and at not in numeric and points.is_point(cells[0]):
            return {at: "location"}
    pairs = [pair for pair in pairs if pair[0]] or pairs  # A first number is more likely an id.
    return dict(zip(pairs[0], "xy", strict=True)) if pairs else {}


def notes_begin(rows: Sequence[Row], valued: Collection[int]) -> int:
    """Return the index at which notes begin below the table, or `len(rows)` if there are none.

    Notes follow an empty row, and lack the values that data has in the `valued` positions. A row
    that could be a bidder's with a slip in it is no note, and so is refused later.
    """

    def is_note(row: Row) -> bool:
        cells = [row.cell(at) for at in valued]
        if _PROSE.match(next(filter(None, row.cells))[:200]):
            return not cells or not all(map(_is_value, cells))
        return not all(cells) and not any(map(_is_value, cells))

    begin = len(rows)
    for at in range(len(rows) - 1, 0, -1):
        if not is_note(rows[at]):
            break
        if rows[at].number > rows[at - 1].number + 1:
            begin = at
    return begin
