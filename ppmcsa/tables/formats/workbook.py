"""Excel workbooks. openpyxl reads them, through defusedxml."""

import io
import re
import warnings
import zipfile
from itertools import starmap
from pathlib import Path
from typing import Any

import openpyxl

from ppmcsa.errors import InputError
from ppmcsa.tables.formats.sheet import MAX_COLUMNS, NotText, Numeral, Sheet, tidy_rows
from ppmcsa.text import size

MAX_UNPACKED_BYTES = 100_000_000
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^<>]* hidden=["'][1t])[^<>]* r=["'](\d+)""")


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e" or type(value) not in (str, int, float):
        return NotText(value)
    if isinstance(value, str):
        return value
    if "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or ""):
        return NotText(f"{100 * value:.15g}%")
    # A spreadsheet keeps and shows 15 digits: its 0.1 + 0.2 is 0.3.
    digits = f"{value:.15g}"
    padded = re.fullmatch("0+", cell.number_format or "")
    return Numeral(digits.zfill(len(padded[0])) if padded else digits)


def _sheet(path: Path, sheet: Any, archive: zipfile.ZipFile) -> Sheet:
    # In read-only mode, openpyxl does not tell which rows are hidden.
    unseen = set(map(int, _HIDDEN_ROW.findall(archive.read(sheet._worksheet_path))))

    def texts(number: int, row: Any) -> list[str]:
        cells = [_text(cell) for cell in row[:MAX_COLUMNS]]
        struck = [at for at, text in enumerate(cells) if text and row[at].font.strike]
        if 2 * len(struck) > sum(map(bool, cells)):
            unseen.add(number)
        return [NotText(text) if at in struck else text for at, text in enumerate(cells)]

    sheet.reset_dimensions()  # Some programs save wrong dimensions, which would hide cells.
    rows = tidy_rows(path, starmap(texts, enumerate(sheet.iter_rows(), 1)))
    return Sheet(sheet.title, rows, unseen=frozenset(unseen))


def read_workbook(path: Path, data: bytes) -> list[Sheet]:
    """Read the visible sheets. A formula gives the value that was last saved for it."""
    # zipfile gives out no more of a member than its declared size.
    archive = zipfile.ZipFile(io.BytesIO(data))
    unpacked = sum(member.file_size for member in archive.infolist())
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path} unpacks to {size(unpacked)}, over the limit of "
            f"{size(MAX_UNPACKED_BYTES)}; save just the table, as CSV"
        )
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of styles and extensions.
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        return [_sheet(path, s, archive) for s in book.worksheets if s.sheet_state == "visible"]
