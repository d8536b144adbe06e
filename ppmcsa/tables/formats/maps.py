"""GeoJSON and KML as sheets: a row for each feature, with its geometry first, as WKT."""

import json
import re
from collections.abc import Iterable, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml.ElementTree import fromstring  # type: ignore[import-untyped]

from ppmcsa.errors import InputError
from ppmcsa.tables.formats.sheet import MAX_ROWS, NotText, Numeral, Sheet, tidy_rows

MAX_VALUES = 5_000_000
_Feature = tuple[str, dict[str, str]]


def _check_values(path: Path, count: int) -> None:
    """Refuse a file with too many values, as each takes many times the memory of its text."""
    if count > MAX_VALUES:
        raise InputError(f"{path} has over {MAX_VALUES:,} values; export fewer fields or features")


def _sheet(path: Path, found: Iterable[_Feature]) -> Sheet:
    features = list(islice(found, MAX_ROWS + 1))
    names = list(dict.fromkeys(name for _, values in features for name in values))
    _check_values(path, len(features) * len(names))
    rows = ([shape, *(values.get(name, "") for name in names)] for shape, values in features)
    return Sheet(None, tidy_rows(path, chain([["geometry", *names]], rows), start=0), features=True)


def _point(position: Sequence[object]) -> str:
    """Write a position as WKT. An empty coordinate becomes `?`, so that later ones do not shift."""
    parts = [str(part).strip() or "?" for part in position]
    return f"POINT ({' '.join(parts)})" if parts else "POINT EMPTY"


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return NotText(value)
    return (value or "") if isinstance(value, str | None) else json.dumps(value)


def _feature(feature: Any) -> _Feature:
    if not feature.keys() & {"geometry", "properties"}:  # It is a plain JSON record.
        feature = {"geometry": None, "properties": feature}
    values = {name: _cell(value) for name, value in (feature.get("properties") or {}).items()}
    if "id" in feature and "id" not in map(str.lower, values):
        values["id"] = _cell(feature["id"])
    geometry = feature["geometry"] or {"type": "Point", "coordinates": []}
    kind, position = geometry["type"].upper(), geometry.get("coordinates", [])
    if kind == "MULTIPOINT" and len(position) == 1:
        kind, position = "POINT", position[0]
    if kind != "POINT":
        return kind or "?", values
    return _point(position if isinstance(position, list) else [position]), values


def read_geojson(path: Path, text: str) -> Sheet:
    _check_values(path, sum(map(text.count, ",[{")))
    try:
        # Numbers stay text, so that prices and ids keep every digit.
        found = json.loads(text, parse_float=Numeral, parse_int=Numeral, parse_constant=str)
        if isinstance(found, dict):
            found = [found] if found["type"] == "Feature" else found["features"]
        return _sheet(path, map(_feature, found))
    except json.JSONDecodeError as fault:
        why = f", line {fault.lineno}: this JSON is damaged; export it again"
    except (AttributeError, KeyError, TypeError, RecursionError):
        why = " is JSON, but no GeoJSON features or records; export it as GeoJSON or CSV"
    raise InputError(f"{path}{why}")


def _placemark(mark: Element) -> _Feature:
    values = {"name": mark.findtext("{*}name", "")}
    for data in mark.iterfind("{*}ExtendedData/{*}Data"):
        values[data.get("name", "")] = data.findtext("{*}value", "")
    for data in mark.iterfind("{*}ExtendedData/{*}SchemaData/{*}SimpleData"):
        values[data.get("name", "")] = data.text or ""
    points = mark.findall("{*}Point") + mark.findall("{*}MultiGeometry/{*}Point")
    if len(points) != 1:
        return "MULTIPOINT" if points else "POINT EMPTY", values
    return _point(points[0].findtext("{*}coordinates", "").split(",", 2)), values


def read_kml(path: Path, text: str) -> Sheet:
    if not re.search(r"<(\w+:)?kml\b", text[:5000]):
        raise InputError(
            f"{path} is a web page, or XML that is not KML; download the table itself, "
            "or open this in a spreadsheet and save it as xlsx or CSV"
        )
    _check_values(path, text.count("<") + text.count("="))
    try:
        root: Element = fromstring(text.lstrip())
    except (ParseError, ValueError):
        raise InputError(f"{path} is damaged KML, or defines entities; export it again") from None
    marks = root.findall(".//{*}Placemark")
    if not marks and root.find(".//{*}NetworkLink") is not None:
        raise InputError(f"{path} only links to a map; export it with its placemarks")
    return _sheet(path, map(_placemark, marks))
