"""What each of the auctioneer's tasks needs of the daemon."""

from dataclasses import dataclass

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.auctioneer.store import AuctioneerStore
from ppmcsa.clearing.base_transfers import TransfersAhead
from ppmcsa.clearing.unsealing import Unsealers
from ppmcsa.daemon.logs import Log
from ppmcsa.protocol.signing import Pins
from ppmcsa.storage.keyring import Keyring


@dataclass(frozen=True)
class Resources:
    store: AuctioneerStore
    keyring: Keyring
    unsealers: Unsealers
    transfers: TransfersAhead
    identity: Ed25519PrivateKey
    pins: Pins
    log: Log
