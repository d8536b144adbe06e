"""How values read in terminals, logs and pages."""

import csv
import io
import re
import time
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby, islice
from operator import itemgetter

_FORMULA = re.compile("'*[=+@-]")
UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")
"""Controls, lone surrogates, and what would reorder the text around it."""
# Python calls these printable: Unicode's default-ignorable letters and marks, and three blanks.
_BLANK = re.compile(
    r"[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180f\u3164\ufe00-\ufe0f\uffa0\U000e0100-\U000e01ef"
    r"\u2800\U00016fe4\U0001d159]"
)


def spreadsheet_text(text: str) -> str:
    """With an apostrophe in front if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def from_spreadsheet_text(text: str) -> str:
    return text.removeprefix("'") if _FORMULA.match(text) else text


def roster_csv(keys: Mapping[str, bytes]) -> bytes:
    """Write ids and public keys as the table that `enrol --from` and the agent's roster read."""
    table = io.StringIO()
    rows = ((spreadsheet_text(bidder), key.hex()) for bidder, key in keys.items())
    csv.writer(table, quoting=csv.QUOTE_ALL).writerows([("id", "key"), *rows])
    return table.getvalue().encode()


def _visible(character: str) -> bool:
    return character.isprintable() and not _BLANK.match(character)


def _printable_word(word: str) -> str:
    composed = unicodedata.is_normalized("NFC", word)  # If not, it passes for the word that is.
    return "".join(
        c if _visible(c) and (composed or c.isascii()) else c.encode("unicode_escape").decode()
        for c in word
    )


class Shown(str):
    """Safe for a terminal as it is."""


def prose(text: str) -> Shown:
    """As `printable`, but it keeps the joiners, marks and spaces that some scripts need."""
    return Shown(UNSAFE.sub(lambda found: found[0].encode("unicode_escape").decode(), text))


def printable(text: str) -> str:
    """Escape whatever cannot be seen, or could move a cursor or reorder the text around it."""
    if isinstance(text, Shown):
        return text
    if text.isprintable() and not _BLANK.search(text) and unicodedata.is_normalized("NFC", text):
        return text
    return " ".join(map(_printable_word, text.split(" ")))


def likeness(text: str) -> str:
    """The same for texts that differ only by case, Unicode form or invisible characters."""
    if not text.isascii():
        seen = "".join(c for c in text if c.isspace() or _visible(c))
        text = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", seen).casefold())
    return " ".join(text.lower().split())


def some_of(names: Collection[str], shown: int = 10) -> str:
    """As `a, b and 3 more`."""
    rest = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(islice(names, shown)) + rest


def listing(headers: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """A table of any length: rich takes seconds for each thousand rows. ">" aligns to the right."""
    lines = [[header.lstrip(">") for header in headers], *(list(map(printable, r)) for r in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    sides = [">" if header.startswith(">") else "<" for header in headers]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(sides, widths, strict=True))
    return "\n".join(layout.format(*line).rstrip() for line in lines)


def amount(units: int, decimals: int, *, grouped: bool = True) -> str:
    """An integer count of 10^-decimals as a decimal number, exactly."""
    whole, fraction = divmod(units, 10**decimals)
    digits = f"{whole:,}" if grouped else str(whole)
    return f"{digits}.{fraction:0{decimals}}" if decimals else digits


def size(count: int) -> str:
    """Bytes in powers of ten, as the paper counts them."""
    for unit, name in ((10**9, "GB"), (10**6, "MB"), (10**3, "kB")):
        if count >= unit:
            return f"{count / unit:,.1f} {name}"
    return f"{count} B"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def channel_list(assigned: Iterable[tuple[str, int]]) -> str:
    """As `s1 #2, s2 #1-3`. A winner's channels from one seller are consecutive."""
    runs = [(seller, [n for _, n in run]) for seller, run in groupby(assigned, itemgetter(0))]
    return ", ".join(f"{s} #{n[0]}-{n[-1]}" if n[1:] else f"{s} #{n[0]}" for s, n in runs)


def utc(timestamp: int) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(timestamp))


def closing_time(closes_at: int | None) -> str:
    return "by hand" if closes_at is None else utc(closes_at)


def place(location: tuple[float, float]) -> str:
    """As `--at` takes it."""
    return ",".join(f"{coordinate:.12g}" for coordinate in location)
