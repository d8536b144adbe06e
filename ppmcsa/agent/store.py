"""The agent's store. Its rule: an auction's draw, plan and decision are each written once."""

import os
from dataclasses import dataclass

import msgspec

from ppmcsa.daemon.database import Database
from ppmcsa.errors import RefusedError
from ppmcsa.link.exchange import Decision
from ppmcsa.protocol.announcement import Announcement


@dataclass(frozen=True)
class Record:
    announcement: Announcement
    decision: Decision | None


class AgentStore(Database):
    APPLICATION_ID = 0x50504D42
    MIGRATIONS = (
        """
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
        """,
    )

    def ended(self) -> list[bytes]:
        query = "SELECT nonce FROM auctions WHERE refusal IS NOT NULL OR decision IS NOT NULL"
        return [nonce for (nonce,) in self.db.execute(query)]

    def check_new(self, nonce: bytes) -> None:
        if self.db.execute("SELECT 1 FROM auctions WHERE nonce = ?", (nonce,)).fetchone():
            raise RefusedError("conflict", "the agent has seen this auction's nonce before")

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

    def record(self, nonce: bytes) -> Record:
        query = "SELECT announcement, refusal, decision FROM auctions WHERE nonce = ?"
        row = self.db.execute(query, (nonce,)).fetchone()
        if not row:
            raise RefusedError("no-outcome", "the agent does not know this auction")
        announcement, refusal, decision = row
        if refusal:
            raise RefusedError("no-outcome", refusal)
        return Record(
            msgspec.json.decode(announcement, type=Announcement),
            decision and msgspec.json.decode(decision, type=Decision),
        )

    def toss(self, nonce: bytes, commitment: bytes) -> bytes:
        """The agent's part of the draw, given only against the first commitment it saw."""
        self.db.execute(
            "UPDATE auctions SET draw_commitment = ? WHERE nonce = ? AND draw_commitment IS NULL",
            (commitment, nonce),
        )
        query = "SELECT draw_part FROM auctions WHERE nonce = ? AND draw_commitment = ?"
        if row := self.db.execute(query, (nonce, commitment)).fetchone():
            return bytes(row[0])
        raise RefusedError(
            "conflict", "the submissions or the draw differ from the first attempt's"
        )

    def fix_plan(self, nonce: bytes, digest: bytes) -> None:
        if not self.db.execute(
            "UPDATE auctions SET plan_digest = :digest"
            " WHERE nonce = :nonce AND coalesce(plan_digest, :digest) = :digest",
            {"nonce": nonce, "digest": digest},
        ).rowcount:
            raise RefusedError("conflict", "the groups differ from the first attempt's")

    def decide(self, nonce: bytes, decision: Decision, outcome: bytes) -> None:
        if not self.db.execute(
            "UPDATE auctions SET decision = ?, outcome = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (msgspec.json.encode(decision), outcome, nonce),
        ).rowcount:
            raise RefusedError("conflict", "this auction has ended already")

    def refuse(self, nonce: bytes, why: str) -> str | None:
        """Returns the auction's name if it was live. An unknown nonce is barred for good."""
        self.db.execute("INSERT OR IGNORE INTO auctions (nonce) VALUES (?)", (nonce,))
        changed = self.db.execute(
            "UPDATE auctions SET refusal = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (why, nonce),
        ).rowcount
        (name,) = self.db.execute("SELECT name FROM auctions WHERE nonce = ?", (nonce,)).fetchone()
        return name if changed else None
