import csv
import io
import zipfile
from datetime import date

import openpyxl
import pytest

from ppmcsa import Buyer, InputError, Market, Parameters, Seller, read_market
from ppmcsa.tables.kinds.sites import read_sites

SELLERS = "id,ask,channels\n007,12,2\nCafé,5,1\n"
BUYERS = "id,lat,lon,bid,channels\n41,48.85,2.35,20,3\nb,40.67,-73.78,9,1\n"
MARKET = Market(
    [Seller("007", 12, 2), Seller("Café", 5, 1)],
    [Buyer("41", (48.85, 2.35), 20, 3), Buyer("b", (40.67, -73.78), 9, 1)],
    geographic=True,
)


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def cells(text):
    return list(csv.reader(text.splitlines()))


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def reading(sellers=SELLERS, buyers=BUYERS, columns=None, **parameters):
        for name, content in (("s.csv", sellers), ("b.csv", buyers)):
            (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        warn = reading.warnings.append
        return read_market("s.csv", "b.csv", Parameters(**parameters), columns=columns, warn=warn)

    reading.warnings = []
    return reading


SAVED = {
    "clean": lambda t: t,
    "tabs": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: t.replace(",", ";"),
    "decimal commas": lambda t: t.replace(",", ";").replace(".", ","),
    "sep line": lambda t: "sep=;\r\n" + t.replace(",", ";"),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": lambda t: t.encode("utf-16-be"),
    "windows-1252": lambda t: t.encode("cp1252"),
    "crlf": lambda t: t.replace("\n", "\r\n"),
    "cr": lambda t: t.replace("\n", "\r"),
    "title": lambda t: "Spring auction, round 2\n\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n\n,,\n"),
    "spaces": lambda t: t.replace(",", " ,\u00a0"),
    "quotes": lambda t: "\n".join(", ".join(f'"{c}" ' for c in row) for row in cells(t)),
    "capitals": lambda t: t[: t.index("\n")].upper() + t[t.index("\n") :],
    "order": lambda t: "\n".join(",".join(row[::-1]) for row in cells(t)),
    "extra column": lambda t: t.replace("\n", ',"a note,\nin two lines"\n'),
    "other names": lambda t: (
        t.replace("lat,lon,bid", "Latitude,lng,Price").replace("ask", "price")
    ).replace("channels", "Quantity"),
    "12.0": lambda t: t.replace(",12,2", ",12.0,2.0").replace(",20,", ",20.00,"),
    "workbook of text": lambda t: workbook(Sheet=[["A title"], [], *cells(t)]),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_saved_reads_like_a_clean_one(read, how):
    assert read(SAVED[how](SELLERS), SAVED[how](BUYERS)) == MARKET
    assert bool(read.warnings) == (how == "windows-1252")


@pytest.mark.parametrize(
    "buyers",
    [
        'id,lat,lon,bid,channels\n41,"48.85,",2.35,20,3\nb,40.67,"-73.78,",9,1',
        'id,location,bid,channels\n41,"48.85, 2.35",20,3\nb,"(40.67, -73.78)",9,1',
        'id,lat,lon,bid,channels\n41,"48.85, 2.35",,20,3\nb,40.67,\u221273.78,9,1',
        'id,lat,lon,bid,channels\n41,"48,85","2,35",20,3\nb,"40,67","-73,78",9,1',
        "OBJECTID,X,Y,Latitude,Longitude,bid,channels\n41,1,2,48.85,2.35,20,3\nb,3,4,40.67,-73.78,9,1",
        workbook(s=[cells(BUYERS)[0], [41, 48.85, 2.35, 20.0, 3], ["b", "40.67", -73.78, "9", 1]]),
    ],
    ids=["stray comma", "one cell", "pasted pair", "quoted commas", "both kinds", "numbers"],
)
def test_coordinates_and_numbers_as_people_write_them(read, buyers):
    assert read(buyers=buyers) == MARKET


def test_one_workbook_can_hold_both_tables(read):
    book = workbook(Notes=[["hello"]], Buyers=cells(BUYERS), Sellers=cells(SELLERS))
    assert read(book, book) == MARKET


def test_an_option_maps_any_header(read):
    buyers = BUYERS.replace("bid", "Max offer")
    with pytest.raises(InputError, match=r"'Max offer', 'channels'.*--column bid=HEADER"):
        read(buyers=buyers)
    assert read(buyers=buyers, columns={"max OFFER": "bid"}) == MARKET
    with pytest.raises(InputError, match="no table has it"):
        read(columns={"Max offer": "bid"})


def test_cents_are_exact(read):
    asks = ["0.07", "1.1", "19.99", "4.35", "$8.20", "1,234.50", "42949672.95"]
    sellers = "id,ask,channels\n" + "".join(f's{n},"{ask}",1\n' for n, ask in enumerate(asks))
    found = [seller.ask for seller in read(sellers, decimals=2, bits=32).sellers]
    assert found == [7, 110, 1999, 435, 820, 123_450, 2**32 - 1]
    book = workbook(s=[["id", "ask", "channels"], ["s", 0.1 + 0.2, 1], ["t", 4.35, 1]])
    assert [seller.ask for seller in read(book, decimals=2).sellers] == [30, 435]


@pytest.mark.parametrize(
    ("row", "column", "remedy"),
    [
        ("c,1,2,12.5,1", "bid", "--decimals 1"),
        ("c,1,2,70000,1", "bid", "needs 17 bits"),
        ("c,1,2,0,1", "bid", "at least 1"),
        ("c,1,2,-4,1", "bid", "at least 1"),
        ('c,1,2,"1,234",1', "bid", "decimals or thousands"),
        ("c,1,2,nan,1", "bid", "not a number"),
        ("c,inf,2,5,1", "lat", "not a number"),
        ("c,1,2,5,11", "channels", "--max-channels"),
        ("c,1,2,5,1.5", "channels", "whole number"),
        ("c,1,2,,1", "bid", "fill it in"),
        (",1,2,5,1", "id", "fill it in"),
        ("b,1,2,5,1", "id", "repeated from b.csv, row 5"),
        ("007,1,2,5,1", "id", "repeated from s.csv, row 2"),
        ("c\x1b[2J,1,2,5,1", "id", "control character"),
        ("c,1,(73.78),5,1", "lon", "minus sign"),
        ("Total,89.52,-71.43,29,4", "id", "row of totals"),
        ("c,140,2,5,1", "lat", "-90 to 90"),
    ],
)
def test_a_fault_names_file_row_column_and_remedy(read, row, column, remedy):
    with pytest.raises(InputError) as fault:
        read(buyers=f"A title\n\n{BUYERS}\n{row}\n")
    assert str(fault.value).startswith(f"b.csv, row 7, column {column}")
    assert remedy in str(fault.value)
    assert str(fault.value).isprintable()


def test_the_faults_of_both_files_are_listed_at_once(read):
    with pytest.raises(InputError) as fault:
        read(SELLERS + "s,0,0\n", BUYERS + "".join(f"x{n},1,2,?,1\n" for n in range(30)))
    lines = str(fault.value).splitlines()
    assert [line[:12] for line in lines[:3]] == ["s.csv, row 4"] * 2 + ["b.csv, row 4"]
    assert (len(lines), lines[-1]) == (21, "and 12 more faults")


def bomb():
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(100_000_001))
    return packed.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: "", "is empty"),
        (lambda: BUYERS + "c,1,2,12,5,1\n", "6 cells stand under 5 headers"),
        (lambda: BUYERS + '"c,1,2,5,1\nd,1,2,5,1\n', "row 4: a quoted cell"),
        (lambda: BUYERS.replace("channels", "channels,Bid"), "could each be the column bid"),
        (lambda: 'id,gps,bid,channels\nb,"[-73.9, 40.7]",1,1', "longitude first"),
        (lambda: SELLERS, "the sellers' table comes first"),
        (lambda: b"\x89PNG\0\0\0\1\2", "not a text table"),
        (lambda: b"\xd0\xcf\x11\xe0 old", "old or encrypted"),
        (lambda: workbook(s=cells(BUYERS))[:-99], "damaged"),
        (lambda: workbook(s=[*cells(BUYERS), ["c", 1, 2, date(2030, 5, 12), 1]]), "a date"),
        (lambda: workbook(a=cells(BUYERS), b=cells(BUYERS)), "name one 'buyers'"),
        (lambda: b" " * 50_000_001, "limit of 50.0 MB"),
        (bomb, "unpacks to 100.0 MB"),
        (lambda: BUYERS + "c,1,2,5,1\n" * 100_100, "100,000 bidders"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_that_are_refused_whole(read, make, cause):
    with pytest.raises(InputError, match=cause):
        read(buyers=make())


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [("s,12,50,2\nt,9,1", "row 2 has more cells"), ('s,1,1,"big\nt,1,1,dish 12"', "stray quote")],
)
def test_valid_csv_that_may_be_a_slip_gets_a_warning(read, rows, doubt):
    read(f"id,ask,channels,notes\n{rows}\n")
    assert doubt in read.warnings[0]


def test_three_decimals_follow_the_files_habit_or_are_refused(read):
    for sellers in ("id,ask,channels\ns,1.500,1", "id;ask;channels\ns;1,500;1"):
        assert read(sellers, decimals=3).sellers[0].ask == 1500
    for sellers in ('id,ask,channels\ns,"1,500",1', "id;ask;channels\ns;1.500;1"):
        with pytest.raises(InputError, match="decimals or thousands"):
            read(sellers, decimals=3)


def test_x_and_y_that_look_like_degrees_get_a_warning(read):
    read(buyers="id,x,y,bid,channels\na,120.5,940,20,3\n")
    assert read.warnings == []
    assert not read(buyers=BUYERS.replace("lat,lon", "y,x")).geographic
    assert "look like degrees" in read.warnings[0]


def test_the_new_york_sites(public_data):
    sites, geographic = read_sites(public_data / "nyc-hotspots.csv", warn=pytest.fail)
    assert (len(sites), geographic) == (3319, True)
    assert all(40.4 < lat < 41 and -74.3 < lon < -73.6 for lat, lon in sites.values())
