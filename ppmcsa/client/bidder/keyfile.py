"""A bidder's private file: its id, its key, and the market that it pins."""

import os
from pathlib import Path
from typing import Self

from msgspec.structs import replace

from ppmcsa.client.bidder.kept_results import keep_replaced
from ppmcsa.errors import InputError
from ppmcsa.files import write_durably
from ppmcsa.market.types import check_id
from ppmcsa.protocol.market_file import MarketFile
from ppmcsa.settings import HexKey, Settings, load, to_toml

PathLike = str | os.PathLike[str]


class KeyFile(Settings, frozen=True, omit_defaults=True):
    id: str
    private_key: HexKey
    market: MarketFile
    require_active: bool = False
    require_vetted: bool = False
    """A requirement is left out when false. A release that cannot honour one refuses the file."""

    def __post_init__(self) -> None:
        check_id(self.id)

    def __repr__(self) -> str:
        return "KeyFile(hidden)"

    @classmethod
    def read(cls, path: PathLike) -> Self:
        return load(Path(path), cls, "a bidder's file from `ppmcsa keygen`")

    def write(self, path: PathLike) -> None:
        write_durably(Path(path), to_toml(self, "Private: whoever has this file can bid as you."))


def receipts_of(path: PathLike) -> Path:
    return Path(f"{os.fspath(path)}.receipts")


def load_market(path: PathLike) -> MarketFile:
    return load(Path(path), MarketFile, "a market.toml")


def other_parties(old: MarketFile, new: MarketFile) -> list[str]:
    return [p for p in ("auctioneer", "agent") if getattr(old, p) != getattr(new, p)]


def repin(path: Path, market: MarketFile, replace_keys: bool) -> MarketFile:
    """Pin another market file, and return the old one. Whoever picks both keys reads every bid."""
    file = KeyFile.read(path)
    parties = other_parties(file.market, market)
    if parties and not replace_keys:
        raise InputError(
            f"this market.toml has another key for the {' and the '.join(parties)}, so nothing "
            "was changed. Your privacy rests on these keys: give --replace-keys only once each "
            "party has itself confirmed its new one"
        )
    if parties:
        keep_replaced(receipts_of(path), file.market)
    if market != file.market:
        replace(file, market=market).write(path.resolve())  # A link stays a link.
    return file.market
