"""The released page itself, against today's daemons."""

import pytest
from msgspec.structs import replace

from ppmcsa import Lot, Parameters
from ppmcsa.settings import to_toml
from tests import releases
from tests.standing import cli

pytestmark = pytest.mark.xdist_group("page")


@pytest.fixture
def old_page(site, tmp_path_factory):
    market, page = site.public / "released.toml", site.public / "released.html"
    plain = f"http://{site.standing.homes['gateway'].config.plain.listen}"
    market.write_bytes(to_toml(replace(site.market, gateway=plain, authority=None), ""))
    release = releases.installed(2, tmp_path_factory).folder
    cli("page", "--market", market, "--out", page, release=release)
    site.pages["released"] = page.as_uri()


@pytest.mark.sweep
def test_it_bids_in_what_it_knows_and_asks_for_a_newer_page_otherwise(site, visitor, old_page):
    standing = site.standing
    key = site.key_file(standing.enrolled("old-page").id)
    standing.open("old-terms", security="active", publish="totals")
    visitor.enter("released", "old-terms", key)
    visitor.send("Sell", "4", "5")
    standing.operator.close("old-terms")
    visitor.click("Refresh")
    visitor.see("You sold no channel", "Your line is proven")

    for number, terms in enumerate([{"parameters": Parameters(mechanism="clock")}, {"lot": Lot()}]):
        standing.open(name := f"new-terms-{number}", **terms)
        visitor.enter("released", name, key)
        assert "Take part" not in visitor.see("Ask the operator for a newer page")
        standing.operator.cancel(name)
