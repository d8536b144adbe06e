"""One Chromium and one market for all the page's tests, which share an xdist group for that."""

import base64
import hashlib

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from tests.conftest import ROOT
from tests.page.browser import CHROMIUM, Browser, Tab
from tests.page.hosts import file_host
from tests.page.visitor import Site, Visitor
from tests.standing import Standing


@pytest.fixture(scope="package")
def site(tmp_path_factory):
    if not CHROMIUM:
        pytest.skip("needs Chromium")
    with Site(Standing(tmp_path_factory.mktemp("site"))) as made:
        yield made.start()


@pytest.fixture(scope="package")
def browser(site):
    key = x509.load_pem_x509_certificate(site.certificate.read_bytes()).public_key()
    spki = hashlib.sha256(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))
    made = Browser(site.standing.folder, base64.b64encode(spki.digest()).decode())
    yield made
    made.close()


@pytest.fixture(scope="package")
def _visitor(browser, site):
    return Visitor(browser, site)


@pytest.fixture
def visitor(_visitor, site):
    """A tab in which nothing may crash."""
    _visitor.resize(900, 500)
    yield _visitor
    site.liar.lies.clear()
    site.liar.blocks.clear()
    site.liar.posted.clear()
    assert not _visitor.crashes()


@pytest.fixture(scope="package")
def modules(browser, site):
    """Runs the body of an async function, with the named modules' exports in scope as `m`."""
    with file_host(ROOT / "ppmcsa" / "page", site.certificate) as host:
        tab = Tab(browser)
        tab.visit(f"{host.url}/protocol/")

        def run(names, body, given=None):
            imports = ", ".join(f'await import("/{name}.js")' for name in names.split())
            head = f"const m = Object.assign({{}}, {imports});"
            return tab.run(f"async (given) => {{ {head} {body} }}", given)

        yield run
