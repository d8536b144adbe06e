"""Reads and writes the project's own TOML files: configs, cards, market files and key files."""

import re
import ssl
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar

import msgspec

from ppmcsa.errors import InputError
from ppmcsa.files import read_text

FORMAT = 1
HexKey = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """This is the base of every table in these files. It makes a misspelt key an error."""

    HINT: ClassVar[str] = ""
    """This is added to every error about such a file."""


S = TypeVar("S", bound=Settings)


@lru_cache(maxsize=16)  # OpenSSL takes milliseconds, and cards are read often.
def authority_bytes(pem: str) -> bytes:
    """Check the certificate of a TLS authority, and return it in DER."""
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
        return ssl.PEM_cert_to_DER_cert(pem.strip())
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError("the authority is not a PEM certificate; get the file again") from None


def load(path: Path, kind: type[S], what: str) -> S:
    """Read and check a file. An error calls it `what`, as in "a market.toml"."""
    try:
        fields = tomllib.loads(read_text(path))
        version = fields.pop("format", FORMAT)
        if version != FORMAT:
            remedy = "upgrade ppmcsa" if type(version) is int else "write it as a bare number"
            raise InputError(f"{path} has format {version!r}, not {FORMAT}; {remedy}")
        return msgspec.convert(fields, kind)
    except (tomllib.TOMLDecodeError, RecursionError, msgspec.ValidationError) as fault:
        why = re.sub(r"`str` matching regex '.*?'", "64 lower-case hexadecimal digits", str(fault))
        for key, other in (
            ("role", "a daemon's or operator's config"),
            ("id", "a bidder's key file"),
        ):
            if why.endswith(f"unknown field `{key}`"):
                why = f"it is {other}"
        raise InputError(f"cannot use {path} as {what}: {why}{kind.HINT}") from None


def _present(table: dict[str, Any]) -> dict[str, Any]:
    """Leave out each key whose value is None, since TOML has no null."""
    return {k: _present(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}


def to_toml(settings: Settings, comment: str) -> bytes:
    import tomli_w

    fields = {"format": FORMAT, **_present(msgspec.to_builtins(settings))}
    return f"# {comment}\n{tomli_w.dumps(fields, multiline_strings=True)}".encode()
