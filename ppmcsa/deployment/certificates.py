"""X.509: a long-lived authority for each role, and the short-lived TLS certificate it issues."""

import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from ppmcsa.addresses import ip_of, is_name
from ppmcsa.errors import InputError

AUTHORITY_DAYS = 30 * 365
CERTIFICATE_DAYS = 365
RENEWAL_DAYS = 30
"""Warnings start this long before a certificate expires."""
_CLOCK_SKEW = timedelta(hours=1)


def private_pem(key: ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def _builder(
    name: str, key: ec.EllipticCurvePublicKey, days: int, issuer: x509.Name | None
) -> x509.CertificateBuilder:
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    now, authority = datetime.now(UTC), issuer is None
    usage = x509.KeyUsage(not authority, False, False, False, False, authority, False, False, False)
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer or subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - _CLOCK_SKEW)
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(authority, 0 if authority else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def make_authority(role: str) -> tuple[bytes, str]:
    """Make a role's certificate authority, and return its private key and certificate in PEM."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = f"ppmcsa {role} authority {secrets.token_hex(8)}"
    certificate = _builder(name, key.public_key(), AUTHORITY_DAYS, None).sign(key, hashes.SHA256())
    return private_pem(key), certificate.public_bytes(serialization.Encoding.PEM).decode()


def is_authority_for(authority: str, role: str) -> bool:
    subject = x509.load_pem_x509_certificate(authority.encode()).subject.rfc4514_string()
    return subject.startswith(f"CN=ppmcsa {role} authority ")


def _is_host(host: str) -> bool:
    return bool(ip_of(host.strip("[]"))) or is_name(host.removeprefix("*.").removesuffix("."))


def _host_name(host: str) -> x509.GeneralName:
    if not _is_host(host):
        raise InputError(
            f"{host!r} is not a host name or an IP address; write it in ASCII, without a port"
        )
    ip = ip_of(host.strip("[]"))
    return x509.IPAddress(ip) if ip else x509.DNSName(host)


def issue(
    role: str, authority_key: bytes, authority: str, hosts: Sequence[str], days: int
) -> bytes:
    """Make a fresh TLS key, and return it followed by its certificate, in PEM."""
    signer = serialization.load_pem_private_key(authority_key, None)
    assert isinstance(signer, ec.EllipticCurvePrivateKey)
    key = ec.generate_private_key(ec.SECP256R1())
    issuer = x509.load_pem_x509_certificate(authority.encode()).subject
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]
    names = list(dict.fromkeys(map(_host_name, hosts or [role])))
    certificate = (
        _builder(f"ppmcsa {role}", key.public_key(), days, issuer)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
        .sign(signer, hashes.SHA256())
    )
    return private_pem(key) + certificate.public_bytes(serialization.Encoding.PEM)


def hosts_of(certificate: x509.Certificate) -> list[str]:
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    hosts = [str(name.value) for name in names]
    return [host for host in hosts if _is_host(host)]  # An earlier release took any text.


def expiry(der: bytes) -> int:
    return int(x509.load_der_x509_certificate(der).not_valid_after_utc.timestamp())


def was_issued_by(der: bytes, authority: str) -> bool:
    issuer = x509.load_pem_x509_certificate(authority.encode())
    try:
        x509.load_der_x509_certificate(der).verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True
