"""What each of the auctioneer's tasks needs of the daemon."""

from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.logs import Log
from ppmcsa.protocol.signing import Pins


@dataclass(frozen=True)
class Resources:
    store: AuctioneerStore
    keyring: Keyring
    identity: Ed25519PrivateKey
    pins: Pins
    log: Log
