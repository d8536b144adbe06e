"""The agent's store. Its rule: an auction's draw, plan and decision are each written once."""

import os
from dataclasses import dataclass

import msgspec

from ppmcsa.daemon.book import Book
from ppmcsa.errors import RefusedError
from ppmcsa.link.endings import halt_cause
from ppmcsa.link.exchange import Decision
from ppmcsa.link.frames import Refusal
from ppmcsa.protocol.announcement import Announcement, Terms

_SCHEMA_1 = """
CREATE TABLE auctions (
    nonce BLOB PRIMARY KEY,
    name TEXT,
    announcement BLOB,
    draw_commitment BLOB,
    draw_part BLOB,
    plan_digest BLOB,
    refusal TEXT,      -- why it will never clear
    decision BLOB,
    outcome BLOB
)
"""
_SCHEMA_2 = """
ALTER TABLE auctions ADD COLUMN refusal_code TEXT NOT NULL DEFAULT 'no-outcome';
ALTER TABLE auctions ADD COLUMN bidders INTEGER NOT NULL DEFAULT 0;
ALTER TABLE auctions ADD COLUMN attempt INTEGER NOT NULL DEFAULT 0;  -- 0 until an active close
ALTER TABLE auctions ADD COLUMN tag BLOB;                            -- the one that was accepted
CREATE INDEX auctions_by_name ON auctions (name);
CREATE INDEX live_auctions ON auctions (nonce) WHERE refusal IS NULL AND decision IS NULL;
CREATE TABLE submissions (          -- the books of active auctions, whose names never repeat
    auction TEXT NOT NULL,
    bidder TEXT NOT NULL,
    sequence INTEGER NOT NULL,
    kind TEXT NOT NULL,
    digest BLOB NOT NULL,
    key BLOB NOT NULL,
    agent_signature BLOB NOT NULL,
    body BLOB NOT NULL,
    PRIMARY KEY (auction, bidder)
);
CREATE TABLE untold (auction TEXT, why TEXT, halt TEXT);  -- endings that are not yet logged
CREATE TABLE refused (              -- of live auctions
    digest BLOB PRIMARY KEY, nonce BLOB NOT NULL, code TEXT NOT NULL, detail TEXT NOT NULL
)
"""


@dataclass(frozen=True)
class Record:
    announcement: Announcement
    decision: Decision | None
    bidders: int
    attempt: int
    tag: bytes | None


class AgentStore(Book):
    APPLICATION_ID = 0x50504D42
    MIGRATIONS = (_SCHEMA_1, _SCHEMA_2)

    def live(self) -> list[bytes]:
        query = "SELECT nonce FROM auctions WHERE refusal IS NULL AND decision IS NULL"
        return [nonce for (nonce,) in self.db.execute(query)]

    def check_new(self, nonce: bytes, terms: Terms) -> None:
        """Two auctions under an active one's name would split its bidders between them."""
        if self.db.execute("SELECT 1 FROM auctions WHERE nonce = ?", (nonce,)).fetchone():
            raise RefusedError("conflict", "the agent has seen this auction's nonce before")
        name = terms.auction
        query = "SELECT announcement, refusal IS NOT NULL FROM auctions WHERE name = ?"
        admitted = self.db.execute(
            "SELECT 1 FROM submissions WHERE auction = ?", (name,)
        ).fetchone()
        for announcement, given_up in self.db.execute(query, (name,)).fetchall():
            earlier = msgspec.json.decode(announcement, type=Announcement).terms
            if earlier.active != terms.active or (terms.active and (admitted or not given_up)):
                raise RefusedError(
                    "conflict",
                    f"the agent has signed the name {name} before, for an auction that was "
                    f"{earlier.security}; choose another name",
                )

    def add(self, announcement: Announcement) -> None:
        self.db.execute(
            "INSERT INTO auctions (nonce, name, announcement, draw_part) VALUES (?, ?, ?, ?)",
            (
                announcement.nonce,
                announcement.terms.auction,
                msgspec.json.encode(announcement),
                os.urandom(32),
            ),
        )

    def record(self, nonce: bytes, security: str | None = None) -> Record:
        """Refuses an auction that ended without an outcome, or that has another `security`."""
        row = self.db.execute(
            "SELECT refusal_code, refusal, announcement, decision, bidders, attempt, tag"
            " FROM auctions WHERE nonce = ?",
            (nonce,),
        ).fetchone()
        if not row:
            raise RefusedError("lost", "the agent does not know this auction")
        if row[1]:
            raise RefusedError(*row[:2])
        announcement = msgspec.json.decode(row[2], type=Announcement)
        if security not in (None, announcement.terms.security):
            raise RefusedError("conflict", f"this auction is not {security}")
        return Record(announcement, row[3] and msgspec.json.decode(row[3], type=Decision), *row[4:])

    def refusal_of(self, digest: bytes) -> Refusal | None:
        query = "SELECT code, detail FROM refused WHERE digest = ?"
        row = self.db.execute(query, (digest,)).fetchone()
        return Refusal(*row) if row else None

    def add_refusal(self, nonce: bytes, digest: bytes, refusal: Refusal) -> None:
        row = digest, nonce, refusal.code, refusal.detail
        self.db.execute("INSERT INTO refused VALUES (?, ?, ?, ?)", row)

    def _drop_refusals(self, nonce: bytes) -> None:
        self.db.execute("DELETE FROM refused WHERE nonce = ?", (nonce,))

    def set_bidders(self, nonce: bytes, bidders: int) -> None:
        self.db.execute("UPDATE auctions SET bidders = ? WHERE nonce = ?", (bidders, nonce))

    def set_attempt(self, nonce: bytes, attempt: int) -> None:
        query = "UPDATE auctions SET attempt = max(attempt, ?) WHERE nonce = ?"
        self.db.execute(query, (attempt, nonce))

    def toss(self, nonce: bytes, commitment: bytes) -> bytes | None:
        """The agent's part of the draw, given only against the first commitment it saw."""
        self.db.execute(
            "UPDATE auctions SET draw_commitment = ? WHERE nonce = ? AND draw_commitment IS NULL",
            (commitment, nonce),
        )
        query = "SELECT draw_part FROM auctions WHERE nonce = ? AND draw_commitment = ?"
        row = self.db.execute(query, (nonce, commitment)).fetchone()
        return bytes(row[0]) if row else None

    def fix_plan(self, nonce: bytes, digest: bytes) -> None:
        if not self.db.execute(
            "UPDATE auctions SET plan_digest = :digest"
            " WHERE nonce = :nonce AND coalesce(plan_digest, :digest) = :digest",
            {"nonce": nonce, "digest": digest},
        ).rowcount:
            raise RefusedError("conflict", "the groups differ from the first attempt's")

    def decide(
        self, nonce: bytes, decision: Decision, outcome: bytes, tag: bytes | None = None
    ) -> None:
        if not self.db.execute(
            "UPDATE auctions SET decision = ?, outcome = ?, tag = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (msgspec.json.encode(decision), outcome, tag, nonce),
        ).rowcount:
            raise RefusedError("conflict", "this auction has ended already")
        self._drop_refusals(nonce)

    def end(self, nonce: bytes, code: str, why: str) -> bool:
        """Whether it was live. An unknown nonce is barred for good."""
        self.db.execute("INSERT OR IGNORE INTO auctions (nonce) VALUES (?)", (nonce,))
        ended = self.db.execute(
            "UPDATE auctions SET refusal_code = ?, refusal = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (code, why, nonce),
        ).rowcount
        self._drop_refusals(nonce)
        if ended and (name := self.name_and_decided(nonce)[0]):
            self.note_ending(name, why, halt_cause(code))
        return bool(ended)

    def name_and_decided(self, nonce: bytes) -> tuple[str | None, bool]:
        query = "SELECT name, decision IS NOT NULL FROM auctions WHERE nonce = ?"
        name, decided = self.db.execute(query, (nonce,)).fetchone()
        return name, bool(decided)

    def nonces(self) -> set[bytes]:
        return {nonce for (nonce,) in self.db.execute("SELECT nonce FROM auctions")}

    def cancel_live(self, why: str) -> list[str]:
        names = [self.name_and_decided(n)[0] for n in self.live() if self.end(n, "lost", why)]
        return [name for name in names if name]
