"""TLS 1.3 only. Each role has an authority of its own, so trusting one admits that role alone."""

import os
import ssl
from collections.abc import Iterable
from functools import cache
from pathlib import Path

_EXPIRED = 10  # OpenSSL's X509_V_ERR_CERT_HAS_EXPIRED


def _context(
    protocol: int, authorities: Iterable[str], own: Path | None, key: Path | None = None
) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    for authority in authorities:
        context.load_verify_locations(cadata=authority)
        context.verify_mode = ssl.CERT_REQUIRED
    if own:
        context.load_cert_chain(own, key, password="")  # This stops OpenSSL from prompting.
    return context


def server_context(
    own: Path, client_authorities: Iterable[str] = (), key: Path | None = None
) -> ssl.SSLContext:
    """Make a server's context, which demands a client certificate if any authority is given.

    `own` is the server's certificate file. It holds the private key too, unless `key` is given.
    """
    context = _context(ssl.PROTOCOL_TLS_SERVER, client_authorities, own, key)
    context.num_tickets = 0  # No resumption: every connection shows its certificate.
    return context


@cache
def _system_context(_: ssl.DefaultVerifyPaths) -> ssl.SSLContext:
    """Trust the system's store, which is slow to read. Allow TLS 1.2: a proxy may offer no more."""
    return ssl.create_default_context()


def client_context(authority: str | None, own: Path | None = None) -> ssl.SSLContext:
    """Make a client's context. With no authority, it trusts those that the system does.

    A bidder checks the host name too. A role, which gives `own`, need not: the authority names the
    peer.
    """
    if authority is None:
        return _system_context(ssl.get_default_verify_paths())
    context = _context(ssl.PROTOCOL_TLS_CLIENT, [authority], own)
    context.check_hostname = own is None
    return context


def has_expired(fault: BaseException) -> bool:
    return isinstance(fault, ssl.SSLCertVerificationError) and fault.verify_code == _EXPIRED


def explain(fault: OSError) -> str:
    """Say in a few words why a connection failed."""
    if has_expired(fault):
        return (
            "its certificate has expired, so its owner must run `ppmcsa keys renew` and restart it"
        )
    if isinstance(fault, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({fault.verify_message})"
    if isinstance(fault, ssl.SSLError):
        return f"TLS failed ({(fault.reason or 'closed early').lower().replace('_', ' ')})"
    if isinstance(fault, TimeoutError):
        return "no answer in time"
    if fault.errno and fault.errno > 0:
        return os.strerror(fault.errno).lower()
    return (fault.strerror or str(fault) or "the connection was closed").lower()
