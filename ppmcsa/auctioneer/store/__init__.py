"""The auctioneer's store: bidders, auctions, sealed submissions and outcomes."""

from ppmcsa.auctioneer.store import schema
from ppmcsa.auctioneer.store.dossiers import DossierTables
from ppmcsa.auctioneer.store.pending import PendingTable


class AuctioneerStore(DossierTables, PendingTable):
    APPLICATION_ID = 0x50504D41
    MIGRATIONS = schema.MIGRATIONS
