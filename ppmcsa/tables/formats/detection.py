"""Which kind of file this is, by its content, and what it holds once unpacked."""

import gzip
import io
import re
import zipfile
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath

from ppmcsa.errors import InputError
from ppmcsa.files import marked_encoding, read_bytes
from ppmcsa.tables.formats.delimited import read_delimited
from ppmcsa.tables.formats.encodings import recoded
from ppmcsa.tables.formats.sheet import MAX_FILE_BYTES, Sheet, quoted
from ppmcsa.text import size

_ZIP, _GZIP = (b"PK\x03\x04", b"PK\x05\x06"), b"\x1f\x8b"
_SAVE = "open it, and with Save As choose xlsx or CSV UTF-8"
_EXPORT = "export its points as GeoJSON or CSV"
_OTHER_FILES = {
    rb"\xd0\xcf\x11\xe0": f"an old or encrypted Excel workbook (.xls); {_SAVE}, with no password",
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\0 ]": (
        "an archive, but not .gz or .zip; unpack it, and give the table"
    ),
    rb"%PDF-": "a PDF; get the table as CSV or xlsx",
    rb"SQLite format 3\0": f"a GeoPackage or another database; {_EXPORT}",
    rb"\0\0\x27\x0a": f"a shapefile; {_EXPORT}",
}
_OTHER_MEMBERS = {
    r"content\.xml": f"an OpenDocument file (.ods); {_SAVE}",
    r"xl/workbook\.bin": f"a binary Excel workbook (.xlsb); {_SAVE}",
    r"Index/Document\.iwa": "a Numbers file; export it as CSV or xlsx",
    r"word/document\.xml": "a Word document; copy its table to a spreadsheet, and save that",
}
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".json", ".geojson", ".kml")
_BESIDE = re.compile(r"read.?me|lisez.?moi|liesmich|licen[cs]e$|metadata", re.IGNORECASE)
_MARKUP = re.compile(r"<(?:\?xml|!--|!doctype|(?:\w+:)?kml|html|table)", re.IGNORECASE)


def _table_in(path: Path, archive: zipfile.ZipFile) -> str | None:
    """The name of the archive's one table, or None if the archive is a workbook."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    for pattern, what in _OTHER_MEMBERS.items():
        if any(re.fullmatch(pattern, name) for name in names):
            raise InputError(f"{path} is {what}")
    if any(name.startswith(("xl/", "[Content_Types]")) for name in names):
        return None
    files = {n: p for n in names if not (p := PurePosixPath(n)).name.startswith(".")}
    tables = [name for name, file in files.items() if file.suffix.lower() in _TABLES]
    tables = [name for name in tables if not _BESIDE.match(files[name].stem)] or tables
    if any(file.suffix.lower() == ".shp" for file in files.values()):
        tables = [name for name in tables if files[name].suffix.lower() != ".txt"]
        if not tables:
            raise InputError(f"{path} holds a shapefile; {_EXPORT}")
    tables = tables or list(files)
    if len(tables) != 1:
        held = ", ".join(map(quoted, tables[:10])) or "no file"
        raise InputError(f"{path} must hold one table, but holds {held}; unpack it, and give one")
    return tables[0]


def _unpacked(path: Path, data: bytes) -> bytes | None:
    """What a .gz or .zip holds, or None for any other file."""
    if not data.startswith((_GZIP, *_ZIP)):
        return None
    try:
        if data.startswith(_GZIP):
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_FILE_BYTES + 1)
        else:
            archive = zipfile.ZipFile(io.BytesIO(data))
            if (name := _table_in(path, archive)) is None:
                return None
            member = archive.getinfo(name)
            # zipfile bounds what it unpacks at a time for these two methods only.
            if member.flag_bits & 1 or member.compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise InputError(
                    f"{path} is encrypted or unusually packed; unpack it, and give the table"
                )
            data = archive.open(member).read(MAX_FILE_BYTES + 1)
    except InputError:
        raise
    except Exception:  # A damaged archive can fail in any layer, with any exception.
        raise InputError(f"{path} is damaged or cut short; download or save it again") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path} unpacks to more than the limit of {size(MAX_FILE_BYTES)}")
    return data


def read_sheets(
    path: Path, score: Callable[[Sequence[str]], int], encoding: str | None
) -> list[Sheet]:
    """`score` says how well a row would do as the header."""
    data = read_bytes(path, MAX_FILE_BYTES)
    if (inner := _unpacked(path, data)) is not None:
        data = inner
        if _unpacked(path, data) is not None:
            raise InputError(f"{path} holds another archive; unpack it, and give that")
    for pattern, what in _OTHER_FILES.items():
        if re.match(pattern, data, re.DOTALL):
            raise InputError(f"{path} is {what}")
    if encoding and not data.startswith(_ZIP):
        data = recoded(path, data, encoding)
    start = data[:1000].decode(marked_encoding(data) or "utf-8", "replace").lstrip()
    # The adapters are imported late, so that a plain table loads no library.
    if data.startswith(_ZIP):
        from ppmcsa.tables.formats.workbook import read_workbook

        return read_workbook(path, data)
    if re.match(r'(\[\s*)?\{\s*["}]', start):
        from ppmcsa.tables.formats.maps import read_geojson

        return [read_geojson(path, data)]
    if _MARKUP.match(start):
        from ppmcsa.tables.formats.maps import read_kml

        return [read_kml(path, data)]
    return [read_delimited(path, data, score)]
