"""What a header says about a coordinate: `Latitudine`, `LONG_DEG`, `Dł. geogr.`, `X (ft)`."""

import re
import unicodedata
from functools import lru_cache
from itertools import filterfalse
from typing import NamedTuple


def _meanings(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, listed in words.items() for word in listed.split()}


# These are all spelled as `words` returns them: in lower case, without accents.
_AXES = _meanings(
    lat="lat latitude latitudine latitud breite breitengrad breedte breedtegraad breddegrad "
    "breddgrad leveysaste szerokosc szer sirka sirina szelesseg platuma platums laiuskraad enlem "
    "широта ширина πλατοσ",
    lon="lon lng long longitude longitudine longitud lange laenge langengrad laengengrad lengte "
    "lengtegraad lengdegrad længdegrad langdgrad pituusaste dlugosc dl delka dlzka duzina dolzina "
    "hosszusag ilguma garums pikkuskraad boylam долгота довгота дължина μηκοσ",
    x="x easting rechtswert ostwert",
    y="y northing hochwert nordwert",
)
_PARTS = _meanings(
    degrees="d dg deg degs degree degrees degres grad graden gradi grados graus stopnie",
    minutes="m mn min mins minute minutes minuten minuti minutos minuty primi",
    seconds="s sc sec secs sek seg second seconds secondes secondi sekunden segundos sekundy",
    hemisphere="ns ew h hem hemi hemisphere hemisferio emisfero dir direction ref",
)
FEET = {"ft", "feet", "foot", "ftus", "usft"}
_NEUTRAL = re.compile(
    r"\d+|wgs|etrs|nad|gda|epsg|utm|lambert|gps|dd|dms|dec|de[cz]imale?[ns]?|geo|geogr.*"
    r"|географ.*|γεωγραφ.*|zemepis.*|foldrajzi|(?:c|k)oord.*|cor|nb|cd|point|site|station|stacji|antenna|tx"
    r"|of|in|de|us|metres|meters|n|e|w|north|south|east|west|nord|est|noe?rdliche|oe?stliche"
)


class Heading(NamedTuple):
    axis: str | None
    part: str | None
    """This says which part the column holds, such as minutes, of a coordinate that is split."""
    rest: frozenset[str]
    """These other words may make it a different coordinate, as `max` does in `max lat`."""


def words(header: str) -> list[str]:
    text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", header[:200]))
    text = re.sub("(?<=[a-z])(?=[A-Z])", " ", text).casefold().replace("ł", "l")
    text = re.sub(r"(?<![^\W_])(n(?=.s\b)|e(?=.w\b))[\W_]", r"\1", text)  # N/S is one word.
    return [part for word in re.findall(r"[^\W\d_]+|\d+", text) for part in _unglued(word)]


def _unglued(word: str) -> list[str]:
    glued = re.fullmatch("(latitude|longitude|lat|long|lon|x|y)(.+)", word)
    if glued and word not in _AXES and (glued[2] in _PARTS or _NEUTRAL.fullmatch(glued[2])):
        return [glued[1], glued[2]]
    return [word]


@lru_cache(maxsize=4096)
def _heading(header: str) -> Heading:
    said = words(header)
    axes = {_AXES[word] for word in said if word in _AXES}
    axes = axes - {"x", "y"} or axes  # `Latitude (Y)` is a latitude.
    parts = {_PARTS[word] for word in said if word in _PARTS}
    rest = filterfalse(_NEUTRAL.fullmatch, set(said).difference(_AXES, _PARTS, FEET))
    axis, part = (found.pop() if len(found) == 1 else None for found in (axes, parts))
    return Heading(axis, part, frozenset(rest))


def heading(header: str) -> Heading:
    return _heading(header[:200])  # The cache must not keep a cell of any length.


def could_be(header: str, axis: str) -> bool:
    """Tell whether a header may name this axis or its degrees. Beside x or y, `m` is metres."""
    found = heading(header)
    return found.axis == axis and found.part in (None, "minutes" if axis in "xy" else "degrees")
