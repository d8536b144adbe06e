"""Who may bid: the enrolled bidders, and guests, whose keys are given for one auction only."""

import time
from collections.abc import Mapping, Sequence

from ppmcsa.errors import RefusedError
from ppmcsa.link.requests import Enrolled
from ppmcsa.storage.database import Database


class BidderTables(Database):
    def enrol(self, keys: Mapping[str, bytes]) -> None:
        known = {bidder: self.key_of(bidder, None) for bidder in keys}
        if taken := [b for b, old in known.items() if old and old[0] != keys[b] and not old[1]]:
            others = f", as are {len(taken) - 1:,} more" if taken[1:] else ""
            detail = f"{taken[0]!r} is enrolled with another key{others}; revoke it first"
            raise RefusedError("conflict", detail)
        now = int(time.time())
        rows = ((b, key, now) for b, key in keys.items() if known[b] != (key, False))
        self.db.executemany("INSERT OR REPLACE INTO bidders VALUES (?, ?, 0, ?, NULL)", rows)

    def ids_under(self, key: bytes) -> list[str]:
        query = "SELECT id FROM bidders WHERE key = ? ORDER BY id"
        if not (ids := [bidder for (bidder,) in self.db.execute(query, (key,))]):
            raise RefusedError("unknown-bidder", "no id is enrolled with this key")
        return ids

    def enrolled_from(self, key: bytes, guest_of: str | None, start: str, most: int) -> list[str]:
        query = (
            "SELECT id FROM guests WHERE auction = :auction AND key = :key AND id >= :start"
            " ORDER BY id LIMIT :most"
            if guest_of
            else "SELECT id FROM bidders WHERE key = :key AND id >= :start AND NOT revoked"
            " ORDER BY id LIMIT :most"
        )
        given = {"auction": guest_of, "key": key, "start": start, "most": most}
        return [bidder for (bidder,) in self.db.execute(query, given)]

    def revoke(self, bidders: Sequence[str]) -> None:
        if unknown := [bidder for bidder in bidders if not self.key_of(bidder, None)]:
            others = f", nor are {len(unknown) - 1:,} more" if unknown[1:] else ""
            rest = ", so nobody was revoked" if bidders[1:] else ""
            raise RefusedError("unknown-bidder", f"{unknown[0]!r} is not enrolled{others}{rest}")
        query = "UPDATE bidders SET revoked = 1, revoked_at = ? WHERE id = ? AND NOT revoked"
        self.db.executemany(query, ((int(time.time()), bidder) for bidder in bidders))

    def bidders(self) -> list[Enrolled]:
        query = "SELECT id, key, revoked, enrolled_at, revoked_at FROM bidders ORDER BY id"
        return [
            Enrolled(b, key, bool(gone), *times) for b, key, gone, *times in self.db.execute(query)
        ]

    def key_of(self, bidder: str, guest_of: str | None) -> tuple[bytes, bool] | None:
        """Return a bidder's key and whether it is revoked, or None for an unknown id."""
        if guest_of:
            query = "SELECT key, 0 FROM guests WHERE auction = ? AND id = ?"
            row = self.db.execute(query, (guest_of, bidder)).fetchone()
        else:
            row = self.db.execute(
                "SELECT key, revoked FROM bidders WHERE id = ?", (bidder,)
            ).fetchone()
        return (row[0], bool(row[1])) if row else None
