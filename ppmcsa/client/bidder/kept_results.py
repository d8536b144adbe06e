"""The signed results that a bidder keeps beside its receipts. No gateway can take one back."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import msgspec

from ppmcsa.client.bidder.receipts import RESULT_FILE
from ppmcsa.errors import Error, StorageError
from ppmcsa.files import read_text, write_durably
from ppmcsa.market.outcome import Outcome
from ppmcsa.protocol import published
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.protocol.signing import Pins, digest
from ppmcsa.protocol.summary import ProvenLine, Summary
from ppmcsa.settings import load, to_toml

_REPLACED = "_replaced"  # No auction can have this name.


def identity(signed: Outcome | Summary) -> bytes:
    return digest(published.bytes_of(signed))


class Kept(NamedTuple):
    signed: Outcome | Summary
    lines: list[ProvenLine]
    path: Path

    @property
    def is_current(self) -> bool:
        """This is true if the keys that are pinned now signed the result, or endorsed it."""
        return not self.signed.replaced or bool(self.signed.replaced.endorsement)


def read_results(folder: Path, auction: str, pins: Pins, former: Iterable[Pins] = ()) -> list[Kept]:
    """Read the results in one auction's folder, oldest first, and skip any that does not verify."""
    saved = (path for path in folder.glob("*.json") if RESULT_FILE.fullmatch(path.name))
    found, paths = [], [*folder.glob("signed/*.json"), *saved]
    for path in sorted(paths, key=lambda path: path.stat().st_mtime_ns):
        with suppress(Error):
            text = read_text(path, published.MAX_OUTCOME_BYTES)
            found.append(Kept(*published.verify_with_lines(text, pins, former), path))
    return [kept for kept in found if kept.signed.auction == auction]


class KeptResults:
    def __init__(self, receipts: Path, pins: Pins) -> None:
        self._folder, self._pins = receipts, pins

    def of(self, auction: str) -> list[Kept]:
        paths = self._folder.glob(f"{_REPLACED}/*.toml")
        former = [load(path, MarketFile, "a replaced market.toml").pins for path in paths]
        return read_results(self._folder / auction, auction, self._pins, former)

    def keep(self, signed: Outcome | Summary, lines: list[ProvenLine], earlier: list[Kept]) -> Kept:
        """Store a result, merged with the lines kept for it before. No other file is replaced."""
        assert signed.announcement
        own, folder = identity(signed), self._folder / signed.auction / "signed"
        same = next((kept for kept in earlier if identity(kept.signed) == own), None)
        kept_lines = same.lines if same else []
        lines = list({line.you.id: line for line in [*kept_lines, *lines]}.values())
        path = folder / f"{signed.announcement[:4].hex()}.json"
        if same and same.path.parent == folder:
            if (same.signed.replaced, same.lines) == (signed.replaced, lines):
                return Kept(signed, lines, same.path)
            path = same.path
        elif path.exists():
            path = path.with_stem(f"{path.stem}-{own[:8].hex()}")
        parts = {"you": [line.you for line in lines], "proof": [line.proof for line in lines]}
        with suppress(StorageError):  # A full disk must not hide the result.
            write_durably(
                path, msgspec.json.encode(msgspec.to_builtins(signed) | (parts if lines else {}))
            )
        return Kept(signed, lines, path)


def keep_replaced(receipts: Path, market: MarketFile) -> None:
    """Store a replaced market file, whose keys then verify only the results already kept."""
    name = digest(market.pins.auctioneer + market.pins.agent)[:8].hex()
    comment = "Replaced keys. They verify only the results that were kept before."
    write_durably(receipts / _REPLACED / f"{name}.toml", to_toml(market, comment))
