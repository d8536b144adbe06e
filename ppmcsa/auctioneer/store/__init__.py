"""The auctioneer's store: bidders, auctions, sealed submissions and outcomes."""

from collections.abc import Iterable, Sequence

from ppmcsa.auctioneer.store import schema
from ppmcsa.auctioneer.store.dossiers import DossierTables
from ppmcsa.auctioneer.store.pending import PendingTable


class AuctioneerStore(DossierTables, PendingTable):
    PARTY = "auctioneer"
    APPLICATION_ID = 0x50504D41
    MIGRATIONS = schema.MIGRATIONS

    def inherit(self, names: Iterable[str], revoked: Sequence[str]) -> None:
        super().inherit(names, revoked)
        self.revoke(revoked)
