"""The TOML files: a role's settings, its public card, and the market file that bidders pin."""

import re
import ssl
import tomllib
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec

from ppmcsa.deployment.addresses import is_loopback, split_url
from ppmcsa.deployment.addresses import split_address as split_address
from ppmcsa.errors import InputError
from ppmcsa.files import read_text
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.signing import Pins, fingerprint, framed

Role = Literal["auctioneer", "agent", "gateway", "operator"]
HexKey = Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{64}\Z")]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=604_800)]
_Count = Annotated[int, msgspec.Meta(ge=1)]
FORMAT = 1


@lru_cache(maxsize=16)  # OpenSSL takes milliseconds, and cards are read often.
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
    stall_seconds: _Seconds = 300
    gate_budget: _Count = 1_000_000_000
    live_auctions: Annotated[int, msgspec.Meta(ge=1, le=10_000)] = 1000
    store_bytes: _Count = 20_000_000_000
    log_bytes_per_hour: _Count = 50_000_000
    bidders_per_auction: Annotated[int, msgspec.Meta(ge=1, le=MAX_BIDDERS)] = MAX_BIDDERS
    bidder_burst: _Count = 20
    bidder_rate: Annotated[float, msgspec.Meta(gt=0)] = 2
    connections: _Count = 512
    idle_seconds: _Seconds = 15


class PublicListener(Settings, frozen=True):
    """HTTPS with a public certificate. A relative path starts at the config's folder."""

    listen: str
    certificate: str
    key: str

    def __post_init__(self) -> None:
        split_address(self.listen)


class PlainListener(Settings, frozen=True):
    listen: str
    behind_proxy: bool = False

    def __post_init__(self) -> None:
        if not is_loopback(split_address(self.listen)[0]) and not self.behind_proxy:
            raise InputError(
                "plain HTTP shows the network who bids; listen on 127.0.0.1, or add "
                "`behind_proxy = true` if only a reverse proxy can reach this address"
            )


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
    public: PublicListener | None = None
    plain: PlainListener | None = None

    def __post_init__(self) -> None:
        if self.listen is None and self.role != "operator":
            raise InputError("a daemon needs `listen`")
        if (self.roster is not None or self.require_active) and self.role != "agent":
            raise InputError("`roster` and `require_active` are the agent's settings")
        if (self.public or self.plain) and self.role != "gateway":
            raise InputError("`[public]` and `[plain]` are the gateway's settings")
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


class MarketFile(Settings, frozen=True, omit_defaults=True):
    gateway: str
    auctioneer: HexKey
    agent: HexKey
    authority: str | None = None
    """Of the gateway's TLS certificate. None: any that the system trusts."""

    def __post_init__(self) -> None:
        split_url(self.gateway)
        if self.authority is not None:
            _authority_bytes(self.authority)

    @property
    def address(self) -> str:
        """HOST:PORT, even where the URL leaves the port out."""
        return split_url(self.gateway)[1]

    @property
    def is_plain(self) -> bool:
        return split_url(self.gateway)[0] == "http"

    @property
    def pins(self) -> Pins:
        return Pins(bytes.fromhex(self.auctioneer), bytes.fromhex(self.agent))


class OwnMarket(MarketFile, frozen=True):
    """As its operator knows it, who reaches the gateway like any peer: through no proxy."""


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
        for key, other in (
            ("role", "a daemon's or operator's config"),
            ("id", "a bidder's key file"),
        ):
            why = f"it is {other}" if why.endswith(f"unknown field `{key}`") else why
        raise InputError(f"cannot use {path} as {what}: {why}{hint}") from None


def _present(table: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null."""
    return {k: _present(v) if isinstance(v, dict) else v for k, v in table.items() if v is not None}


def to_toml(settings: Settings, comment: str) -> bytes:
    import tomli_w

    fields = {"format": FORMAT, **_present(msgspec.to_builtins(settings))}
    return f"# {comment}\n{tomli_w.dumps(fields, multiline_strings=True)}".encode()
