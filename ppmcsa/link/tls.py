"""TLS 1.3 only. Each role has an authority of its own, so trusting one admits that role alone."""

import os
import ssl
from collections.abc import Iterable
from pathlib import Path


def _context(protocol: int, authorities: Iterable[str], own: Path | None) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    for authority in authorities:
        context.load_verify_locations(cadata=authority)
        context.verify_mode = ssl.CERT_REQUIRED
    if own:
        context.load_cert_chain(own)
    return context


def server_context(own: Path, client_authorities: Iterable[str] = ()) -> ssl.SSLContext:
    """Demands a client certificate if any authority is given."""
    context = _context(ssl.PROTOCOL_TLS_SERVER, client_authorities, own)
    context.num_tickets = 0  # No resumption: every connection shows its certificate.
    return context


def client_context(authority: str, own: Path | None = None) -> ssl.SSLContext:
    """A bidder's checks the host name too. A role's need not: the authority names the peer."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT, [authority], own)
    context.check_hostname = own is None
    return context


def explain(fault: OSError) -> str:
    """Why a connection failed, in a few words."""
    if isinstance(fault, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({fault.verify_message})"
    if isinstance(fault, ssl.SSLError):
        return f"TLS failed ({(fault.reason or 'closed early').lower().replace('_', ' ')})"
    if isinstance(fault, TimeoutError):
        return "no answer in time"
    if fault.errno and fault.errno > 0:
        return os.strerror(fault.errno).lower()
    return (fault.strerror or str(fault) or "the connection was closed").lower()
