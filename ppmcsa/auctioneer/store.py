"""The auctioneer's store: bidders, auctions, sealed submissions and outcomes."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import msgspec

from ppmcsa.daemon.database import Database
from ppmcsa.errors import RefusedError
from ppmcsa.link.exchange import Plan
from ppmcsa.link.requests import AuctionStatus, State
from ppmcsa.market.outcome import Outcome, Stats
from ppmcsa.protocol.announcement import SignedAnnouncement
from ppmcsa.protocol.submission import Entry, Kind, Submission

_SCHEMA_1 = """
CREATE TABLE bidders (id TEXT PRIMARY KEY, key BLOB NOT NULL, revoked INTEGER NOT NULL);
CREATE TABLE auctions (
    name TEXT PRIMARY KEY,
    announcement BLOB NOT NULL,
    guests_only INTEGER NOT NULL,
    traffic INTEGER NOT NULL,       -- bytes exchanged with the agent so far
    draw_part BLOB NOT NULL,
    state TEXT NOT NULL DEFAULT 'open',
    reason TEXT,
    sellers INTEGER NOT NULL DEFAULT 0,
    buyers INTEGER NOT NULL DEFAULT 0,
    attempts INTEGER NOT NULL DEFAULT 0,
    closed_at REAL
);
CREATE TABLE guests (
    auction TEXT, id TEXT, key BLOB NOT NULL, PRIMARY KEY (auction, id)
) WITHOUT ROWID;
CREATE TABLE submissions (          -- each bidder's latest message, with its shares still sealed
    auction TEXT NOT NULL,
    bidder TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    kind TEXT NOT NULL,
    digest BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (auction, bidder)
);
CREATE TABLE plans (auction TEXT PRIMARY KEY, plan BLOB NOT NULL, agent_draw_part BLOB NOT NULL);
CREATE TABLE evaluations (auction TEXT PRIMARY KEY, evaluation BLOB NOT NULL);
CREATE TABLE outcomes (auction TEXT PRIMARY KEY, document BLOB NOT NULL);
CREATE TABLE stats (auction TEXT PRIMARY KEY, stats BLOB NOT NULL);
CREATE TABLE farewells (nonce BLOB PRIMARY KEY)  -- auctions that the agent must be told to forget
"""


class Row(NamedTuple):
    signed: SignedAnnouncement
    guests_only: bool
    traffic: int
    draw_part: bytes
    closed_at: float | None
    status: AuctionStatus


class Latest(NamedTuple):
    sequence: int
    kind: Kind
    digest: bytes


class Evaluation(msgspec.Struct, frozen=True):
    """A run whose output labels may have reached the agent. Their colours suffice to decode."""

    run: bytes
    colours: bytes
    and_gates: int


class AuctioneerStore(Database):
    APPLICATION_ID = 0x50504D41
    MIGRATIONS = (_SCHEMA_1,)

    def enrol(self, bidder: str, key: bytes) -> None:
        known = self.key_of(bidder, None)
        if known and known[0] != key and not known[1]:
            detail = f"{bidder!r} is enrolled with another key; revoke it first"
            raise RefusedError("conflict", detail)
        self.db.execute("INSERT OR REPLACE INTO bidders VALUES (?, ?, 0)", (bidder, key))

    def revoke(self, bidder: str) -> None:
        if not self.db.execute("UPDATE bidders SET revoked = 1 WHERE id = ?", (bidder,)).rowcount:
            raise RefusedError("unknown-bidder", f"{bidder!r} is not enrolled")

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
            "SELECT name FROM auctions WHERE NOT ? OR state IN ('open', 'clearing') ORDER BY rowid"
        )
        return [self.auction(name) for (name,) in self.db.execute(query, (live_only,)).fetchall()]

    def latest(self, auction: str, bidder: str) -> Latest | None:
        query = "SELECT sequence, kind, digest FROM submissions WHERE auction = ? AND bidder = ?"
        row = self.db.execute(query, (auction, bidder)).fetchone()
        return Latest(*row) if row else None

    def put(self, auction: str, sent: Submission, digest: bytes) -> None:
        self.db.execute(
            "INSERT OR REPLACE INTO submissions VALUES (?, ?, ?, ?, ?, ?)",
            (auction, sent.bidder, sent.sequence, sent.kind, digest, msgspec.json.encode(sent)),
        )

    def set_counts(self, auction: str, sellers: int, buyers: int) -> None:
        query = "UPDATE auctions SET sellers = ?, buyers = ? WHERE name = ?"
        self.db.execute(query, (sellers, buyers, auction))

    def entries(self, auction: str) -> list[Entry]:
        """In the order of the ids: SQLite compares UTF-8 bytes, which order as code points do."""
        decode = msgspec.json.Decoder(Submission).decode
        query = (
            "SELECT body FROM submissions WHERE auction = ? AND kind != 'withdraw' ORDER BY bidder"
        )
        return [decode(body).entry() for (body,) in self.db.execute(query, (auction,))]

    def close_bidding(self, name: str, now: float) -> bool:
        query = (
            "UPDATE auctions SET state = 'clearing', closed_at = ?"
            " WHERE name = ? AND state = 'open'"
        )
        return bool(self.db.execute(query, (now, name)).rowcount)

    def begin_attempt(self, name: str) -> Row:
        self.db.execute("UPDATE auctions SET attempts = attempts + 1 WHERE name = ?", (name,))
        return self.auction(name)

    def set_traffic(self, name: str, traffic: int) -> None:
        self.db.execute("UPDATE auctions SET traffic = ? WHERE name = ?", (traffic, name))

    def plan(self, name: str) -> tuple[Plan, bytes] | None:
        query = "SELECT plan, agent_draw_part FROM plans WHERE auction = ?"
        row = self.db.execute(query, (name,)).fetchone()
        return (msgspec.json.decode(row[0], type=Plan), row[1]) if row else None

    def save_plan(self, name: str, plan: Plan, agent_draw_part: bytes) -> None:
        row = name, msgspec.json.encode(plan), agent_draw_part
        self.db.execute("INSERT INTO plans VALUES (?, ?, ?)", row)

    def evaluation(self, name: str) -> Evaluation | None:
        query = "SELECT evaluation FROM evaluations WHERE auction = ?"
        row = self.db.execute(query, (name,)).fetchone()
        return msgspec.json.decode(row[0], type=Evaluation) if row else None

    def save_evaluation(self, name: str, evaluation: Evaluation, traffic: int) -> None:
        if self.auction(name).status.state != "clearing":
            raise RefusedError("no-outcome", "the auction was cancelled")
        row = name, msgspec.json.encode(evaluation)
        self.db.execute("INSERT OR REPLACE INTO evaluations VALUES (?, ?)", row)
        self.set_traffic(name, traffic)

    def drop_evaluation(self, name: str) -> None:
        self.db.execute("DELETE FROM evaluations WHERE auction = ?", (name,))

    def _end(self, name: str, state: State, reason: str | None) -> bool:
        self.drop_evaluation(name)
        self.db.execute("DELETE FROM plans WHERE auction = ?", (name,))
        return bool(
            self.db.execute(
                "UPDATE auctions SET state = ?, reason = ?"
                " WHERE name = ? AND state IN ('open', 'clearing')",
                (state, reason, name),
            ).rowcount
        )

    def finish(self, outcome: Outcome, stats: Stats) -> None:
        if not self._end(outcome.auction, "cleared", None):
            raise RefusedError("no-outcome", "the auction was cancelled")
        row = outcome.auction, msgspec.json.encode(outcome)
        self.db.execute("INSERT INTO outcomes VALUES (?, ?)", row)
        self.set_stats(outcome.auction, stats)

    def set_stats(self, name: str, stats: Stats) -> None:
        row = name, msgspec.json.encode(stats)
        self.db.execute("INSERT OR REPLACE INTO stats VALUES (?, ?)", row)

    def give_up(self, name: str, state: State, reason: str | None) -> bool:
        ended = self._end(name, state, reason)
        if ended:
            self.add_farewell(self.auction(name).signed.announcement.nonce)
        return ended

    def outcome(self, name: str) -> bytes:
        """The JSON as it was signed, with the stats added."""
        status = self.auction(name).status
        if status.state in ("cancelled", "refused"):
            why = f": {status.reason}" if status.reason else ""
            raise RefusedError("no-outcome", f"auction {name} was {status.state}{why}")
        query = "SELECT document, stats FROM outcomes JOIN stats USING (auction) WHERE auction = ?"
        if row := self.db.execute(query, (name,)).fetchone():
            return b'%b,"stats":%b}' % (row[0][:-1], row[1])
        raise RefusedError(
            "not-cleared", f"auction {name} is still {status.state}; ask again later"
        )

    def add_farewell(self, nonce: bytes) -> None:
        self.db.execute("INSERT OR IGNORE INTO farewells VALUES (?)", (nonce,))

    def farewells(self, limit: int = -1) -> list[bytes]:
        rows = self.db.execute("SELECT nonce FROM farewells LIMIT ?", (limit,))
        return [nonce for (nonce,) in rows]

    def farewells_sent(self, nonces: list[bytes]) -> None:
        self.db.executemany("DELETE FROM farewells WHERE nonce = ?", ((n,) for n in nonces))
