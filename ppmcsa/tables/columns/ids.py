"""Which columns name a table's rows, where none is called id."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

from ppmcsa.errors import InputError
from ppmcsa.market.types import Location, check_id
from ppmcsa.tables.columns.axes import words
from ppmcsa.tables.columns.names import Field
from ppmcsa.tables.formats.sheet import NotText, Numeral, Row
from ppmcsa.text import from_spreadsheet_text

Located = Sequence[tuple[Row, Location]]
_ID = re.compile(
    r"(.* )?(id|identifier|identifiant|identificativo|identificador|kennung)( .*)?"
    r"|(cell|station|site|tower|antenna|global|[fgou]|[gu]u)id|call ?sign|rufzeichen|indicatif"
    r"|(cell|station|site|tower) (code|number|no|ref)"
)
_TOTALS = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|average|mean):?", re.IGNORECASE)
# A mobile cell's number is unique only within its network and area.
_CELL = ("radio", "mcc", "net mnc", "area lac tac", "cell cellid cid ci")


def parse(cell: str, last: bool = False) -> str:
    if isinstance(cell, Numeral) and "e" in cell:
        raise InputError("a spreadsheet keeps only 15 digits of a number; store this id as text")
    name = from_spreadsheet_text(cell[:])
    check_id(name)
    if last and _TOTALS.fullmatch(name):
        raise InputError("this looks like a row of totals; delete it, or move a real bidder up")
    return name


def likely(headers: Sequence[str], features: bool) -> list[Field]:
    """List the columns whose headers suggest ids. On a map, the features' names will do."""
    said = [" ".join(words(header)) for header in headers]
    found: list[Field] = [(at,) for at, text in enumerate(said) if _ID.fullmatch(text)]
    return found or [(at,) for at, text in enumerate(said) if features and text == "name"]


def names_sites(field: Field, located: Located) -> bool:
    """Tell whether the field gives each row an id, and gives no id to two places."""
    seen: dict[str, Location] = {}
    cells = (row.cell(at) for row, _ in located for at in field)
    with suppress(InputError):
        named = all(seen.setdefault(parse(r.joined(field, "-")), at) == at for r, at in located)
        return named and all(cell and not isinstance(cell, NotText) for cell in cells)
    return False


def composite(
    headers: Sequence[str], columns: Mapping[str, Field], located: Located, start: Sequence[Field]
) -> Field | None:
    """Find columns that form an id together: a mobile cell's, or one of `start` plus another."""
    keys = ["".join(words(header)) for header in headers]
    taken = {at for field in columns.values() for at in field}
    others = [at for at, key in enumerate(keys) if key and keys.count(key) == 1]
    cell = tuple(at for names in _CELL for at in others if keys[at] in names.split())
    pairs = [(*one, at) for one in start[:3] for at in others[:50] if at not in (*taken, *one)]
    fields = [cell, *pairs] if len(cell) >= 3 else pairs
    return next((field for field in fields if names_sites(field, located)), None)
