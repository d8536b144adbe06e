"""The auctioneer's store: bidders, auctions, sealed submissions and outcomes."""

from ppmcsa.auctioneer.store import schema
from ppmcsa.auctioneer.store.bidders import BidderTables
from ppmcsa.auctioneer.store.outcomes import OutcomeTables
from ppmcsa.auctioneer.store.pending import PendingTable


class AuctioneerStore(BidderTables, PendingTable, OutcomeTables):
    APPLICATION_ID = 0x50504D41
    MIGRATIONS = schema.MIGRATIONS
