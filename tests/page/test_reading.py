"""The page reads numbers, ids and key files as the commands do."""

import itertools
import random
import tomllib

import pytest

from ppmcsa import InputError, Parameters
from ppmcsa.market.types import check_id, check_location
from ppmcsa.tables.cells import numbers

pytestmark = pytest.mark.xdist_group("page")
ATTEMPT = """
  const attempt = async (read, refusal = () => null) => {
    try { return await read(); } catch (fault) {
      if (fault instanceof m.InputError) return refusal(fault);
      throw fault;
    }
  };
"""
PINS = {"auctioneer": "a1" * 32, "agent": "b2" * 32}
SECRET = "c3" * 32
KEY_FILE = f'''# Private.
format = 1
id = "zoë 𠮷"
private_key = "{SECRET}"

[market]
gateway = "https://gateway.example.org:7400"
auctioneer = "{PINS["auctioneer"]}"
agent = "{PINS["agent"]}"
authority = """
first line
second line
"""
'''


def or_none(read, *arguments):
    try:
        return read(*arguments)
    except InputError:
        return None


def test_numbers_are_read_as_the_commands_read_them(modules):
    chance = random.Random(1)
    pieces = ["1", "0", "12", "234", "500", "000", *".,.,", *" '-+e$€°()\u2212\u202f\u2019", "٣"]
    pieces += ["USD", "R$", "zł", "_"]
    texts = {"".join(chance.choices(pieces, k=chance.randint(1, 5))).strip() for _ in range(1500)}
    spelt = itertools.product(
        ("1", "12", "0"), ",. '", ("234", "23"), ("", ",5", ".5", ".000", ",")
    )
    texts = sorted(texts | set(map("".join, spelt)) | {"4294967295", "4294967296", "0" * 64 + "1"})

    def coordinate(text, geographic):
        check_location((value := numbers.coordinate(text, geographic), 0), geographic)
        return value

    def readings(text):
        prices = [or_none(numbers.price, text, Parameters(bits=32, decimals=d)) for d in (0, 2, 3)]
        count = or_none(numbers.whole_number, text)
        count = count if count and 1 <= count <= 10_000 else None
        return [*prices, count, or_none(coordinate, text, False), or_none(coordinate, text, True)]

    script = """
      const maxPrice = 2 ** 32 - 1;
      return Promise.all(given.map((text) => Promise.all([
        ...[0, 2, 3].map((decimals) => () => m.readPrice(text, { decimals, maxPrice })),
        () => m.readCount(text, 10000),
        ...[false, true].map((geographic) => () => m.readCoordinate(text, geographic, 0)),
      ].map((read) => attempt(read)))));
    """
    found = modules("client/numbers protocol/errors", ATTEMPT + script, texts)
    found = dict(zip(texts, found, strict=True))
    assert found == {text: readings(text) for text in texts}
    assert found["1,234"] == [None, None, None, None, None, 1.234]
    assert found["1.234,5"][:3] == [None, 123450, 1234500]


def test_ids_are_those_that_the_commands_take(modules):
    ids = ["", "𠮷" * 128, "a" * 129, "a b", "a\u00a0", "\u3000a", "\ufeffa", "a\x85b", "a\ud800"]
    script = "return Promise.all(given.map((id) => attempt(() => !!m.checkedId(id), () => false)));"
    found = modules("client/keyfile protocol/errors", ATTEMPT + script, ids)
    assert found == [bool(or_none(lambda i=i: check_id(i) or True)) for i in ids]


@pytest.fixture
def read_keys(modules):
    """For each file's bytes, what the page would save again, or why it refuses them."""
    script = """
      const read = async (bytes) => m.writeKeyFile(
        m.readKeyFile(await m.readText(new Blob([new Uint8Array(bytes)])), given.pins));
      return Promise.all(given.files.map((bytes) => attempt(() => read(bytes), (e) => e.message)));
    """
    names = "client/files client/keyfile protocol/errors"
    return lambda files: modules(
        names, ATTEMPT + script, {"pins": PINS, "files": [*map(list, files)]}
    )


def test_a_key_file_reads_alike_however_it_was_saved(read_keys):
    head, _, market = KEY_FILE.partition("[market]\n")
    entries = market.replace('"\na', '", a').strip()
    texts = [
        KEY_FILE,
        KEY_FILE.replace("\n", "\r\n"),
        KEY_FILE.replace('"', "'"),
        KEY_FILE.replace("zoë 𠮷", r"zo\u00EB \U00020BB7").replace("first ", "first \\\n   "),
        KEY_FILE.replace(" = ", "\t=").replace("[market]", ' [ "market" ] # mine').rstrip(),
        f"{head}market = {{ {entries} }}",
        head + market.replace("gateway =", "market.gateway =").replace("\na", "\nmarket . a"),
    ]
    assert all(tomllib.loads(text) == tomllib.loads(KEY_FILE) for text in texts)
    encodings = "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"
    files = [t.encode() for t in texts] + [texts[1].encode(encoding) for encoding in encodings]
    files.append(f"\ufeff{KEY_FILE}".encode("utf-16-be"))
    assert [tomllib.loads(text) for text in read_keys(files)] == [tomllib.loads(KEY_FILE)] * 13


def test_a_wrong_key_file_is_refused_with_its_cause_and_without_its_key(read_keys):
    cases = {
        KEY_FILE.replace("b2", "b3").encode(): "another market: its agent's key",
        KEY_FILE.partition("[market]")[2].encode(): "holds no private key",
        KEY_FILE.replace(f'{SECRET}"', SECRET).encode(): "see line 4",
        KEY_FILE.replace(SECRET, SECRET[1:]).encode(): "“private_key” is damaged",
        KEY_FILE.replace("format = 1", 'id = "twice"').encode(): "see line 3",
        KEY_FILE.replace("format = 1", "format = 2").encode(): "format is newer",
        KEY_FILE.replace("format = 1", "require_activ = true").encode(): "a setting other than",
        KEY_FILE.replace("format = 1", 'require_active = "yes"').encode(): "“require_active” is",
        KEY_FILE.encode("cp1252", "replace"): "not UTF-8",
        b"": "holds no private key",
    }
    for said, why in zip(read_keys(cases), cases.values(), strict=True):
        assert why in said and SECRET[:8] not in said


def test_places_are_read_as_maps_write_them(modules):
    paris, york = [48.85837, 2.294481], [40.7128, -74.006]
    cases = {
        "48.858370,2.294481": paris,
        "(48.85837, 2.294481)": paris,
        "48,85837\t2,294481": paris,
        "48,85837; 2,294481": paris,
        "48.85837 2.294481": paris,
        "40.7128° N, 74.0060° W": york,
        "74.006W 40.7128N": york,
        "N 40.7128 W 74.006": york,
        "48°51'30.1\"N 2°17'40.1\"E": [48.85836111, 2.29447222],
        "33° 52\u2032 S 151° 12\u2032 E": [-33.86666667, 151.2],
        "-0°30', -0°15'": [-0.5, -0.25],
    }
    cases |= dict.fromkeys(["48,2", "48°61'N 2°E", "-48N 2E", "48N 2S", "91N 2E", "48.5°30'N 2E"])
    script = """
      const read = (text) => m.splitPair(text, true)?.map((t, n) => m.readPosition(t, true, n));
      return Promise.all(given.map((text) => attempt(() => read(text) ?? null)));
    """
    found = modules("client/places protocol/errors", ATTEMPT + script, list(cases))
    assert dict(zip(cases, found, strict=True)) == cases


def test_pasted_rows_read_alike_however_they_were_copied(modules):
    auction = {"geographic": False, "decimals": 1, "maxPrice": 999, "maxWanted": 4, "lot": {}}
    order = {"kind": "buy", "id": 'a, "b"', "price": 125, "channels": 2, "location": [1.5, -2]}
    cases = {
        '"a, ""b""",1.5,-2,12.5,2': [order],
        '\ufeffa, "b"\t1,5\t-2\t12,5\t2\t\r\n\t\t\r\n': [order],
        'Note;Channels;Bid (EUR);y;x;ID\n;2;12,5;-2;1,5;a, "b"': [order],
        "a,1,5,2,12,5,2": "Row 1: It has over 5 cells.",
        "id,x,y,bid,price,channels\na,1,2,3,4,1": "The header needs exactly one column named bid.",
        "\na\t1\t2\t20%\t1": "Row 2: bid: Write a number, such as 12 or 12.5.",
        "a,1,2,3,1\n" * 501: "Paste 1 to 500 rows.",
    }
    script = """
      const read = (text) => attempt(() => m.readRows(text, given.auction), (e) => e.message);
      return Promise.all(given.texts.map(read));
    """
    given = {"auction": auction, "texts": list(cases)}
    assert modules("client/rows protocol/errors", ATTEMPT + script, given) == list(cases.values())
