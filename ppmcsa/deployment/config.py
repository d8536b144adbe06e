"""The TOML files: a role's settings, its public card, and the market file that bidders pin."""

import re
import ssl
import tomllib
from pathlib import Path
from typing import Annotated, Literal, TypeVar

import msgspec

from ppmcsa.errors import InputError
from ppmcsa.files import read_text
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.signing import Pins, fingerprint, framed

Role = Literal["auctioneer", "agent", "gateway", "operator"]
HexKey = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=604_800)]
_Count = Annotated[int, msgspec.Meta(ge=1)]
FORMAT = 1


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    named = all(re.fullmatch(r"[\w-]{1,63}", label, re.ASCII) for label in host.split("."))
    if not (named or re.fullmatch(r"\[[0-9A-Fa-f:.]+\]", host)) or not (
        re.fullmatch("[0-9]{1,5}", port) and 0 < int(port) < 65536
    ):
        raise InputError(f"{address!r} is not HOST:PORT, such as agent.example.org:7402")
    return host.strip("[]"), int(port)


def _authority_bytes(pem: str) -> bytes:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_verify_locations(cadata=pem)
        return ssl.PEM_cert_to_DER_cert(pem.strip())
    except (ssl.SSLError, ValueError, TypeError):
        raise InputError("the authority is not a PEM certificate; get the file again") from None


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A table in one of these files. A misspelt key is an error."""


class Limits(Settings, frozen=True):
    """docs/operators.md explains each."""

    silence_seconds: _Seconds = 30
    attempt_seconds: _Seconds = 3600
    retry_seconds: _Seconds = 15
    gate_budget: _Count = 1_000_000_000
    bidders_per_auction: Annotated[int, msgspec.Meta(ge=1, le=MAX_BIDDERS)] = MAX_BIDDERS
    bidder_burst: _Count = 20
    bidder_rate: Annotated[float, msgspec.Meta(gt=0)] = 2
    connections: _Count = 512
    idle_seconds: _Seconds = 15


class Config(Settings, frozen=True, kw_only=True):
    role: Role
    listen: str | None = None
    monitor: str | None = None
    log_format: Literal["text", "json"] = "text"
    addresses: dict[Role, str] = {}
    """Where to reach a peer, if not at the address on its card."""
    limits: Limits = Limits()
    roster: str | None = None
    """The agent's table of ids and keys. A relative path starts at the config's folder."""
    require_active: bool = False
    """Whether the agent refuses semi-honest auctions."""

    def __post_init__(self) -> None:
        if self.listen is None and self.role != "operator":
            raise InputError("a daemon needs `listen`")
        if (self.roster is not None or self.require_active) and self.role != "agent":
            raise InputError("`roster` and `require_active` are the agent's settings")
        for address in (self.listen, self.monitor, *self.addresses.values()):
            if address is not None:
                split_address(address)


class Card(Settings, frozen=True, kw_only=True, omit_defaults=True):
    """All that a role tells its peers. It outlives the renewal of certificates."""

    role: Role
    address: str | None = None
    identity: HexKey | None = None
    authority: str

    def __post_init__(self) -> None:
        if (self.identity is None) == (self.role in ("auctioneer", "agent")):
            raise InputError("the auctioneer's and the agent's cards have an identity; no other")
        if self.role != "operator":
            split_address(self.address or "")
        _authority_bytes(self.authority)

    @property
    def identity_key(self) -> bytes:
        return bytes.fromhex(self.identity or "")

    @property
    def fingerprint(self) -> str:
        return fingerprint(framed(self.role, self.identity_key, _authority_bytes(self.authority)))


class MarketFile(Settings, frozen=True):
    gateway: str
    auctioneer: HexKey
    agent: HexKey
    authority: str
    """Of the gateway's TLS certificate."""

    def __post_init__(self) -> None:
        if not self.gateway.startswith("https://"):
            raise InputError("gateway must be https://HOST:PORT")
        split_address(self.address)
        _authority_bytes(self.authority)

    @property
    def address(self) -> str:
        return self.gateway.removeprefix("https://").rstrip("/")

    @property
    def pins(self) -> Pins:
        return Pins(bytes.fromhex(self.auctioneer), bytes.fromhex(self.agent))


S = TypeVar("S", bound=Settings)


def load(path: Path, kind: type[S], what: str) -> S:
    """`what` names the kind of file in an error."""
    try:
        fields = tomllib.loads(read_text(path))
        version = fields.pop("format", FORMAT)
        if version != FORMAT:
            remedy = "upgrade ppmcsa" if type(version) is int else "write it as a bare number"
            raise InputError(f"{path} has format {version!r}, not {FORMAT}; {remedy}")
        return msgspec.convert(fields, kind)
    except (tomllib.TOMLDecodeError, RecursionError, msgspec.ValidationError) as fault:
        why = re.sub(r"`str` matching regex '.*?'", "64 lower-case hexadecimal digits", str(fault))
        hint = "; docs/operators.md lists the settings" if kind is Config else ""
        raise InputError(f"cannot use {path} as {what}: {why}{hint}") from None


def to_toml(settings: Settings, comment: str) -> bytes:
    import tomli_w

    fields = {"format": FORMAT, **msgspec.to_builtins(settings)}
    return f"# {comment}\n{tomli_w.dumps(fields, multiline_strings=True)}".encode()
