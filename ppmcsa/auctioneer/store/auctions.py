"""Each auction's state, what an attempt to clear it fixed, and what the agent must be told."""

import os
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import msgspec

from ppmcsa.errors import RefusedError
from ppmcsa.link.endings import Cause, EndingError
from ppmcsa.link.exchange import Plan
from ppmcsa.link.requests import AuctionStatus, State
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.storage.book import Book, Holdings


class Row(NamedTuple):
    signed: SignedAnnouncement
    guests_only: bool
    traffic: int
    draw_part: bytes
    closed_at: float | None
    status: AuctionStatus


class Evaluation(msgspec.Struct, frozen=True):
    """A run whose output labels may have reached the agent. Their colours suffice to decode."""

    run: bytes
    colours: bytes
    and_gates: int


class AuctionTables(Book):
    def check_unused(self, name: str) -> None:
        if self.db.execute("SELECT 1 FROM auctions WHERE name = ?", (name,)).fetchone():
            raise RefusedError("conflict", f"an auction named {name} exists; choose another name")

    def add(
        self, signed: SignedAnnouncement, guests: Mapping[str, bytes] | None, traffic: int
    ) -> None:
        name = signed.announcement.terms.auction
        self.check_unused(name)
        self.db.execute(
            "INSERT INTO auctions (name, announcement, guests_only, traffic, draw_part)"
            " VALUES (?, ?, ?, ?, ?)",
            (name, msgspec.json.encode(signed), guests is not None, traffic, os.urandom(32)),
        )
        rows = ((name, bidder, key) for bidder, key in (guests or {}).items())
        self.db.executemany("INSERT INTO guests VALUES (?, ?, ?)", rows)
        self.farewells_sent([signed.announcement.nonce])

    def auction(self, name: str) -> Row:
        row = self.db.execute(
            "SELECT announcement, guests_only, traffic, draw_part, closed_at,"
            " state, sellers, buyers, attempts, reason FROM auctions WHERE name = ?",
            (name,),
        ).fetchone()
        if not row:
            raise RefusedError(
                "unknown-auction", f"there is no auction named {name[:64]!r}; check its spelling"
            )
        signed = msgspec.json.decode(row[0], type=SignedAnnouncement)
        status = AuctionStatus(signed.announcement.terms, *row[5:])
        return Row(signed, bool(row[1]), row[2], row[3], row[4], status)

    def auctions(self, live_only: bool = False) -> list[Row]:
        query = (
            "SELECT name FROM auctions WHERE state IN ('open', 'clearing') ORDER BY +rowid"
            if live_only
            else "SELECT name FROM auctions ORDER BY rowid"
        )
        return [self.auction(name) for (name,) in self.db.execute(query).fetchall()]

    def count(self, name: str, sellers: int, buyers: int) -> None:
        """Add these, which may be negative."""
        if sellers or buyers:
            query = "UPDATE auctions SET sellers = sellers + ?, buyers = buyers + ? WHERE name = ?"
            self.db.execute(query, (sellers, buyers, name))

    def close_bidding(self, name: str, now: float) -> bool:
        query = (
            "UPDATE auctions SET state = 'clearing', closed_at = ?"
            " WHERE name = ? AND state = 'open'"
        )
        return bool(self.db.execute(query, (now, name)).rowcount)

    def resume_bidding(self, name: str, now: float) -> bool:
        """Undoes a close that came early by a wrong clock, unless the agent has answered it."""
        deadline = self.auction(name).status.terms.closes_at or 0
        query = (
            "UPDATE auctions SET state = 'open', closed_at = NULL"
            " WHERE name = ? AND state = 'clearing' AND name NOT IN (SELECT auction FROM plans)"
        )
        return now < deadline and bool(self.db.execute(query, (name,)).rowcount)

    def check_clearing(self, name: str) -> None:
        if self.auction(name).status.state != "clearing":
            raise EndingError("no-outcome", "the auction was cancelled")

    def begin_attempt(self, name: str) -> Row:
        self.check_clearing(name)
        self.db.execute("UPDATE auctions SET attempts = attempts + 1 WHERE name = ?", (name,))
        return self.auction(name)

    def add_traffic(self, name: str, traffic: int) -> None:
        self.db.execute("UPDATE auctions SET traffic = traffic + ? WHERE name = ?", (traffic, name))

    def set_traffic(self, name: str, traffic: int) -> None:
        self.db.execute("UPDATE auctions SET traffic = ? WHERE name = ?", (traffic, name))

    def plan(self, name: str) -> tuple[Plan, bytes] | None:
        query = "SELECT plan, agent_draw_part FROM plans WHERE auction = ?"
        row = self.db.execute(query, (name,)).fetchone()
        return (msgspec.json.decode(row[0], type=Plan), row[1]) if row else None

    def save_plan(self, name: str, plan: Plan, agent_draw_part: bytes) -> None:
        self.check_clearing(name)
        row = name, msgspec.json.encode(plan), agent_draw_part
        self.db.execute("INSERT INTO plans VALUES (?, ?, ?)", row)

    def evaluation(self, name: str) -> Evaluation | None:
        query = "SELECT evaluation FROM evaluations WHERE auction = ?"
        row = self.db.execute(query, (name,)).fetchone()
        return msgspec.json.decode(row[0], type=Evaluation) if row else None

    def save_evaluation(self, name: str, evaluation: Evaluation, traffic: int) -> None:
        self.check_clearing(name)
        row = name, msgspec.json.encode(evaluation)
        self.db.execute("INSERT OR REPLACE INTO evaluations VALUES (?, ?)", row)
        self.set_traffic(name, traffic)

    def drop_evaluation(self, name: str) -> None:
        self.db.execute("DELETE FROM evaluations WHERE auction = ?", (name,))

    def end(self, name: str, state: State, reason: str | None) -> bool:
        """Whether it was live."""
        self.drop_evaluation(name)
        self.db.execute("DELETE FROM plans WHERE auction = ?", (name,))
        self.db.execute("DELETE FROM pending WHERE auction = ?", (name,))
        return bool(
            self.db.execute(
                "UPDATE auctions SET state = ?, reason = ?"
                " WHERE name = ? AND state IN ('open', 'clearing')",
                (state, reason, name),
            ).rowcount
        )

    def give_up(
        self, name: str, state: State, reason: str | None, halt: Cause | None = None
    ) -> bool:
        ended = self.end(name, state, reason)
        if ended:
            self.add_farewell(self.auction(name).signed.announcement.nonce, halt)
            self.note_ending(name, reason, halt)
        return ended

    def holdings(self) -> Holdings:
        return Holdings(
            self.column("SELECT name FROM auctions WHERE state IN ('open', 'clearing')"),
            self.column("SELECT auction FROM outcomes"),
            self.column("SELECT id FROM bidders"),
        )

    def nonces(self) -> set[bytes]:
        return {row.signed.announcement.nonce for row in self.auctions()}

    def cancel_live(self, why: str) -> list[str]:
        names = [row.status.terms.auction for row in self.auctions(live_only=True)]
        return [name for name in names if self.give_up(name, "cancelled", why)]

    def add_farewell(self, nonce: bytes, halt: Cause | None = None) -> None:
        self.db.execute("INSERT OR IGNORE INTO farewells VALUES (?, ?)", (nonce, halt))

    def farewells(self, limit: int) -> dict[bytes, Cause | None]:
        return dict(self.db.execute("SELECT nonce, halt FROM farewells LIMIT ?", (limit,)))

    def farewells_sent(self, nonces: Iterable[bytes]) -> None:
        self.db.executemany("DELETE FROM farewells WHERE nonce = ?", ((n,) for n in nonces))
