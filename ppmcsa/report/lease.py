"""How an outcome reads as a lease: amounts in the lot's currency, and channels by name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from ppmcsa.market.lot import Lot
from ppmcsa.market.types import Parameters
from ppmcsa.text import Shown, amount, channel_list, printable, prose


@dataclass(frozen=True)
class Wording:
    """Words an outcome's amounts, channels and lot. All its text is safe to print in a terminal."""

    parameters: Parameters
    lot: Lot | None

    def money(self, units: int, *, grouped: bool = True) -> Shown:
        number = amount(units, self.parameters.decimals, grouped=grouped)
        return prose(f"{number} {self.lot.currency}" if self.lot and self.lot.currency else number)

    @property
    def is_named(self) -> bool:
        return bool(self.lot and self.lot.channels)

    @property
    def channels_header(self) -> str:
        return "Uses" if self.is_named else "Uses (seller #channel)"

    def channels(self, assigned: Iterable[tuple[str, int]]) -> Shown:
        if not self.lot or not self.lot.channels:
            return Shown(printable(channel_list(assigned)))
        return prose(", ".join(self.lot.name_of(*channel) or "?" for channel in assigned))

    def sold(self, seller: str, channels: int) -> Shown:
        return self.channels((seller, number) for number in range(1, channels + 1))

    def lot_rows(self, *, holders: bool = False) -> list[tuple[str, str]]:
        """Describe the lot as rows of label and text. A row with no label continues the last."""
        if not (lot := self.lot):
            return []
        period = (f"{word} {day}" for word, day in (("from", lot.starts), ("to", lot.ends)) if day)
        lines: dict[str, Sequence[str | None]] = {
            "Lot": [lot.title],
            "Lease": [" ".join(period)],
            "Area": ["from {},{} to {},{}".format(*lot.area)] if lot.area else [],
            "Channels": [
                f"{printable(seller)}: {', '.join(names)}"
                for seller, names in (lot.channels or ())
                if holders
            ],
            "Notes": (lot.notes or "").split("\n"),
            "Contact": [lot.contact],
        }
        return [
            ("" if at else label, prose(text))
            for label, texts in lines.items()
            for at, text in enumerate(filter(None, texts))
        ]
