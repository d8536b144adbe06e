import pytest

from ppmcsa.deployment import certificates
from ppmcsa.runner.cluster import free_ports
from tests.standing import Standing


class PublicAuthority:
    """Stands for a public one: a test names its file in SSL_CERT_FILE."""

    def __init__(self, folder):
        self._key, self._pem = certificates.make_authority("public")
        self.file, self.chain, self.key = (folder / f"{n}.pem" for n in ("root", "chain", "key"))
        self.file.write_text(self._pem)

    def issue(self, days=90):
        pem = certificates.issue("site", self._key, self._pem, ["localhost"], days).decode()
        key, mark, certificate = pem.partition("-----BEGIN CERTIFICATE")
        self.key.write_text(key)
        self.chain.write_text(mark + certificate + self._pem)


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """Shared daemons, whose gateway has all three listeners."""
    made = Standing(tmp_path_factory.mktemp("site"))
    made.authority = PublicAuthority(made.folder / "gateway")
    made.authority.issue()
    made.public_port, made.plain_port = free_ports(2)
    files = {"certificate": "chain.pem", "key": "key.pem"}
    made.configure(
        "gateway",
        public={"listen": f"127.0.0.1:{made.public_port}", **files},
        plain={"listen": f"127.0.0.1:{made.plain_port}"},
    )
    try:
        yield made.start()
    finally:
        made.kill()


@pytest.fixture(autouse=True)
def _direct_and_prompt(monkeypatch):
    monkeypatch.setattr("ppmcsa.client.http.transport._RETRY_PAUSES", (0,))
    for name in ("https_proxy", "HTTPS_PROXY", "no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
