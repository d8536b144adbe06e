"""The public market.toml, which tells a bidder where the gateway is and whose keys to trust."""

from ppmcsa.addresses import split_url
from ppmcsa.protocol.signing import Pins
from ppmcsa.settings import HexKey, Settings, authority_bytes


class MarketFile(Settings, frozen=True, omit_defaults=True):
    gateway: str
    auctioneer: HexKey
    agent: HexKey
    authority: str | None = None
    """This issues the gateway's TLS certificate. If None, any that the system trusts may."""

    def __post_init__(self) -> None:
        split_url(self.gateway)
        if self.authority is not None:
            authority_bytes(self.authority)

    @property
    def address(self) -> str:
        """This is the gateway's HOST:PORT, even where the URL leaves the port out."""
        return split_url(self.gateway)[1]

    @property
    def is_plain(self) -> bool:
        return split_url(self.gateway)[0] == "http"

    @property
    def pins(self) -> Pins:
        return Pins(bytes.fromhex(self.auctioneer), bytes.fromhex(self.agent))


class OwnMarket(MarketFile, frozen=True):
    """This is the operator's own market file. Like any peer, the operator uses no proxy."""
