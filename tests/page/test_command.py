import hashlib
import re

import pytest
from click.testing import CliRunner

from ppmcsa import Bidder, InputError
from ppmcsa.cli import ppmcsa
from tests.conftest import ROOT


def page(market, out, **options):
    arguments = ["page", "--market", str(market), "--out", str(out)]
    return CliRunner().invoke(ppmcsa, arguments, catch_exceptions=False, **options)


def test_one_market_gives_the_same_bytes_and_their_digest(standing, tmp_path):
    done = page(standing.market_file, out := tmp_path / "bid.html")
    html = out.read_bytes()
    digest = hashlib.sha256(html).hexdigest()
    assert done.stdout == f"{digest}  {out}\n"
    assert "browsers will not trust this gateway" in done.stderr
    assert page(standing.market_file, out).stdout == done.stdout
    resaved = standing.market_file.read_text().replace("\n", "\r\n").encode("utf-16")
    piped = page("-", "-", input=resaved)
    assert (piped.stdout_bytes, piped.stderr.split()[0]) == (html, digest)
    assert html.count(b"</script") == 2 and not re.search(rb"\b(src|href)=|url\(|@import", html)

    public = re.sub(r'(?s)authority = """.*"""', "", standing.market_file.read_text())
    assert "Warning" not in page("-", "-", input=public).stderr


@pytest.mark.parametrize("name", ["clinic.toml", "clinic", "clinic.html"])
def test_it_never_overwrites_a_key_nor_puts_one_in_a_page(standing, tmp_path, name):
    Bidder.create("clinic", standing.market_file, key := tmp_path / name)
    before = key.read_bytes(), standing.market_file.read_bytes()
    for market, out in (standing.market_file, key), (standing.market_file,) * 2, (key, "-"):
        with pytest.raises(InputError, match=r"choose a|as a market\.toml"):
            page(market, out)
    assert (key.read_bytes(), standing.market_file.read_bytes()) == before


@pytest.mark.parametrize(
    ("pattern", "replacement", "why"),
    [
        (r"(?s).*", "", "standard input as a market.toml: Object missing"),
        ("format = 1", "format = 2", "upgrade ppmcsa"),
        ("gateway =", "gateway", "cannot use standard input as a market.toml"),
        (r"127\.0\.0\.1", "[::1]", "a plain host name"),
        ('agent = ".*"', f'agent = "01{"00" * 31}"', "the agent's key in market.toml is no usable"),
    ],
)
def test_a_market_that_no_page_could_use_is_refused(standing, pattern, replacement, why):
    with pytest.raises(InputError, match=why):
        page("-", "-", input=re.sub(pattern, replacement, standing.market_file.read_text()))


def test_the_scripts_import_downwards():
    order = ["protocol", "client", "interface"]
    for path in ROOT.glob("ppmcsa/page/*/*.js"):
        used = re.findall(r'from "\.\./(\w+)/', path.read_text("utf-8"))
        assert set(used) <= set(order[: order.index(path.parent.name)]), path
