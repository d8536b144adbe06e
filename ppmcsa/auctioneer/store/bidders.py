"""Who may bid: the enrolled bidders, and the guests of single auctions."""

from collections.abc import Mapping

from ppmcsa.daemon.database import Database
from ppmcsa.errors import RefusedError
from ppmcsa.link.requests import Enrolled


class BidderTables(Database):
    def enrol(self, keys: Mapping[str, bytes]) -> None:
        known = {bidder: self.key_of(bidder, None) for bidder in keys}
        if taken := [b for b, old in known.items() if old and old[0] != keys[b] and not old[1]]:
            others = f", as are {len(taken) - 1:,} more" if taken[1:] else ""
            detail = f"{taken[0]!r} is enrolled with another key{others}; revoke it first"
            raise RefusedError("conflict", detail)
        self.db.executemany("INSERT OR REPLACE INTO bidders VALUES (?, ?, 0)", keys.items())

    def revoke(self, bidder: str) -> None:
        if not self.db.execute("UPDATE bidders SET revoked = 1 WHERE id = ?", (bidder,)).rowcount:
            raise RefusedError("unknown-bidder", f"{bidder!r} is not enrolled")

    def bidders(self) -> list[Enrolled]:
        rows = self.db.execute("SELECT id, key, revoked FROM bidders ORDER BY id")
        return [Enrolled(bidder, key, bool(revoked)) for bidder, key, revoked in rows]

    def key_of(self, bidder: str, guest_of: str | None) -> tuple[bytes, bool] | None:
        """The bidder's key, and whether it is revoked."""
        if guest_of:
            query = "SELECT key, 0 FROM guests WHERE auction = ? AND id = ?"
            row = self.db.execute(query, (guest_of, bidder)).fetchone()
        else:
            row = self.db.execute(
                "SELECT key, revoked FROM bidders WHERE id = ?", (bidder,)
            ).fetchone()
        return (row[0], bool(row[1])) if row else None
