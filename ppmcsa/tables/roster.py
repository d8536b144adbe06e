"""Bidders and their public keys, from a table."""

import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path

from ppmcsa.errors import InputError
from ppmcsa.tables.reader import Reading, Warn


def read_roster(
    path: Path,
    key: bytes | None = None,
    warn: Warn = warnings.warn,
    *,
    check_key: Callable[[bytes], None] | None = None,
    columns: Mapping[str, str] | None = None,
) -> dict[str, bytes]:
    """Each id's key. With `key` for all, any table of bidders or sites will do.

    `check_key` raises `InputError` for a key in the table that cannot be used.
    """

    def parse(cell: str) -> bytes:
        if not re.fullmatch("[0-9a-fA-F]{64}", cell):
            raise InputError("a public key is the 64 hexadecimal digits that `keygen` printed")
        found = bytes.fromhex(cell)
        if key not in (None, found):
            raise InputError("this is not the key given for all rows; leave out --key")
        if check_key:
            check_key(found)
        return found

    reading, roster = Reading(columns, warn), {}
    needed, optional = ((), ("key",)) if key else (("key",), ())
    for table, row, bidder in reading.rows(
        path, "buyers" if key else "bidders", *needed, optional=optional
    ):
        own = "key" in table.columns and (table.cell(row, "key") or not key)
        if (found := table.read(row, "key", parse) if own else key) and bidder:
            roster[bidder] = found
    reading.finish({})
    return roster
