"""Which header means which column."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from ppmcsa.errors import InputError

# For each column, its names in falling order of preference, as `_key` spells them.
_NAMES = {
    "id": ("id", "objectid", "sellerid buyerid bidderid siteid identifier", "seller buyer bidder"),
    "ask": ("ask", "askprice askingprice reserveprice", "price"),
    "bid": ("bid", "bidprice", "price"),
    "channels": ("channels", "channelsoffered channelswanted channelcount", "quantity qty"),
    "key": ("key publickey",),
    "lat": ("lat latitude",),
    "lon": ("lon lng long longitude",),
    "x": ("x", "easting"),
    "y": ("y", "northing"),
    "latlon": (
        "latlon latlng latlong latitudelongitude locationlatlong locationlatlon locationlatlng",
    ),
    "xy": ("xy locationxy",),
    "location": ("location coordinates coords position gps",),
}
COLUMNS = tuple(_NAMES)
_PLACES = (("lat", "lon"), ("latlon",), ("x", "y"), ("xy",), ("location",))
PLANAR = ("x", "xy")

# Only units that change nothing: "X (ft)" must not pass for metres.
_UNIT = re.compile(r"[(\[] *(?:m|metres|meters|deg|degrees|°|[$€£¥]|usd|eur|gbp) *[)\]]")


def _key(header: str) -> str:
    folded = unicodedata.normalize("NFKC", header[:200]).casefold()
    return re.sub(r"[\W_]", "", _UNIT.sub("", folded)) or folded.strip()


class Schema:
    """The columns that one kind of table needs. "place" stands for any way to give a location."""

    def __init__(
        self, needed: Sequence[str], renamed: Mapping[str, str], optional: Sequence[str] = ()
    ) -> None:
        for column in renamed.values():
            if column not in COLUMNS:
                raise InputError(f"there is no column {column!r}; there are {', '.join(COLUMNS)}")
        self._needed, self._optional = needed, optional
        self._renamed = {_key(header): column for header, column in renamed.items()}

    def _candidates(self, keys: Sequence[str], column: str) -> list[int]:
        chosen = [at for at, key in enumerate(keys) if self._renamed.get(key) == column]
        for names in _NAMES[column]:
            usual = set(names.split()) - set(self._renamed)
            chosen = chosen or [at for at, key in enumerate(keys) if key in usual]
        return chosen

    def match(self, header: Sequence[str]) -> dict[str, list[int]]:
        """For each column needed, the positions that could hold it. One is right."""
        keys = [_key(cell) for cell in header]
        found = {column: self._candidates(keys, column) for column in COLUMNS}
        asked = {self._renamed.get(key) for key in keys}

        def fitness(place: tuple[str, ...]) -> tuple[bool, bool, bool]:
            present = [bool(found[column]) for column in place]
            return not asked.isdisjoint(place), all(present), any(present)

        place = max(_PLACES, key=fitness)
        if not any(fitness(place)):
            place = ("x", "y")
        columns = [each for name in self._needed for each in (place if name == "place" else [name])]
        columns += [column for column in self._optional if found[column]]
        return {column: found[column] for column in columns}

    def score(self, header: Sequence[str]) -> int:
        found = self.match(header).values()
        return 100 * all(found) + sum(map(bool, found))


def unused(renamed: Mapping[str, str], headers: Sequence[str]) -> list[str]:
    keys = {_key(header) for header in headers}
    return [header for header in renamed if _key(header) not in keys]
