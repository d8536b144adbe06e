"""A role's two TOML files: its settings, and the public card that it hands to its peers."""

from typing import Annotated, Literal

import msgspec

from ppmcsa.addresses import is_loopback, split_address
from ppmcsa.errors import InputError
from ppmcsa.market.types import MAX_BIDDERS
from ppmcsa.protocol.signing import fingerprint, framed
from ppmcsa.settings import HexKey, Settings, authority_bytes

Role = Literal["auctioneer", "agent", "gateway", "operator"]
_Seconds = Annotated[float, msgspec.Meta(gt=0, le=604_800)]
_Count = Annotated[int, msgspec.Meta(ge=1)]


class Limits(Settings, frozen=True):
    """These bound a daemon's time, memory and disk. docs/operators.md explains each."""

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
    read_burst: _Count = 10_000
    read_rate: Annotated[float, msgspec.Meta(gt=0)] = 1000
    connections: _Count = 512
    idle_seconds: _Seconds = 15


class PublicListener(Settings, frozen=True):
    """This serves HTTPS with a public certificate. Relative paths start at the config's folder."""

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
    HINT = "; docs/operators.md lists the settings"

    role: Role
    listen: str | None = None
    monitor: str | None = None
    log_format: Literal["text", "json"] = "text"
    addresses: dict[Role, str] = msgspec.field(default_factory=dict)
    """This says where to reach a peer, if not at the address on its card."""
    limits: Limits = Limits()
    roster: str | None = None
    """This is the path of the agent's table of ids and keys, from the config's folder."""
    require_active: bool = False
    """If this is true, the agent refuses semi-honest auctions."""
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
    """A card tells peers a role's address and public keys. It outlives renewed certificates."""

    role: Role
    address: str | None = None
    identity: HexKey | None = None
    authority: str

    def __post_init__(self) -> None:
        if (self.identity is None) == (self.role in ("auctioneer", "agent")):
            raise InputError("the auctioneer's and the agent's cards have an identity; no other")
        if self.role != "operator":
            split_address(self.address or "")
        authority_bytes(self.authority)

    @property
    def identity_key(self) -> bytes:
        return bytes.fromhex(self.identity or "")

    @property
    def fingerprint(self) -> str:
        return fingerprint(framed(self.role, self.identity_key, authority_bytes(self.authority)))
