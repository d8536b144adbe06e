"""The certificate from a public authority, which a program such as certbot renews in place."""

import ssl
import time
from pathlib import Path

from cryptography import x509
from prometheus_client import Gauge

from ppmcsa.daemon.logs import Log
from ppmcsa.errors import InputError
from ppmcsa.files import read_bytes
from ppmcsa.link import tls
from ppmcsa.text import utc


class PublicCertificate:
    def __init__(self, chain: Path, key: Path, log: Log) -> None:
        self._chain, self._key, self._log = chain, key, log
        self._seen = self._version()
        self._context, self._expires = self._load()
        Gauge(
            "ppmcsa_public_certificate_expiry_timestamp_seconds",
            "When the gateway's public certificate expires",
        ).set_function(self.expires)

    def _version(self) -> list[tuple[int, int, int]]:
        try:
            found = self._chain.stat(), self._key.stat()
        except OSError:
            return []
        return [(file.st_ino, file.st_size, file.st_ctime_ns) for file in found]

    def _load(self) -> tuple[ssl.SSLContext, int]:
        chain, _ = (read_bytes(path, 100_000) for path in (self._chain, self._key))
        try:
            expires = x509.load_pem_x509_certificates(chain)[0].not_valid_after_utc
            return tls.server_context(self._chain, key=self._key), int(expires.timestamp())
        except (ValueError, OSError):
            raise InputError(
                f"cannot use {self._chain} with {self._key}: they must be a PEM chain, with the "
                "gateway's certificate first, and that certificate's PEM key, with no password"
            ) from None

    def _refresh(self) -> None:
        """Reload changed files. A renewal writes two, so a mismatch leaves the last good pair."""
        version = self._version()
        if version == self._seen:
            return
        self._seen = version
        try:
            self._context, self._expires = self._load()
        except InputError as fault:
            self._log.warn("public certificate not reloaded", why=str(fault))
        else:
            self._log.info("public certificate reloaded", expires=utc(self._expires))

    def context(self) -> ssl.SSLContext:
        self._refresh()
        return self._context

    def expires(self) -> int:
        self._refresh()
        return self._expires

    def obstacle(self) -> str | None:
        if time.time() < self.expires():
            return None
        return (
            f"the gateway's public certificate expired at {utc(self._expires)}; "
            "its owner renews it with its authority, and need not restart"
        )
