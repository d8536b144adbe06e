"""Each auction at the agent. Its draw, plan and decision are each written once."""

import os
from dataclasses import dataclass
from enum import IntEnum

import msgspec

from ppmcsa.errors import RefusedError, StorageError
from ppmcsa.link.endings import CANCELLED_BY_AGENT, EndingError, explained, halt_cause
from ppmcsa.link.exchange import MAX_FORGOTTEN, Decision
from ppmcsa.link.frames import Refusal
from ppmcsa.protocol.announcement import Announcement, Terms
from ppmcsa.storage.book import Book, Holdings

_BARRED_NONCES = 1000


class Shut(IntEnum):
    """What an auction still admits, once a refusal could not be stored. It never falls."""

    NO = 0
    BUT_FOR_WITHDRAWALS = 1
    WHOLLY = 2


@dataclass
class Record:
    announcement: Announcement
    decision: Decision | None
    bidders: int
    attempt: int
    tag: bytes | None
    ids: int
    """In the book, withdrawals included."""
    refusals: int
    shut: int


class AuctionTables(Book):
    def is_full(self, limit: int) -> bool:
        return self.size() >= limit

    def check_room(self, limit: int) -> None:
        if self.is_full(limit):
            raise StorageError("the agent's store has reached store_bytes; its owner raises that")

    def live(self) -> list[bytes]:
        query = "SELECT nonce FROM auctions WHERE refusal IS NULL AND decision IS NULL"
        return [nonce for (nonce,) in self.db.execute(query)]

    def check_new(self, nonce: bytes, terms: Terms) -> None:
        """Two auctions under one name would split its bidders, or give it two outcomes."""
        if self.db.execute("SELECT 1 FROM auctions WHERE nonce = ?", (nonce,)).fetchone():
            raise RefusedError("conflict", "the agent has seen this auction's nonce before")
        name = terms.auction
        admitted = self.db.execute(
            "SELECT 1 FROM submissions WHERE auction = ?", (name,)
        ).fetchone()
        # A lost auction may have had admissions that this store, being older, does not know.
        for announcement, decided, given_up in self.db.execute(
            "SELECT announcement, decision IS NOT NULL,"
            " refusal IS NOT NULL AND refusal_code != 'lost' FROM auctions WHERE name = ?",
            (name,),
        ).fetchall():
            earlier = msgspec.json.decode(announcement, type=Announcement).terms
            used = decided or (terms.active and (admitted or not given_up))
            if used or earlier.active != terms.active:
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
            "SELECT refusal_code, refusal, announcement, decision, bidders, attempt, tag,"
            " ids, refusals, shut FROM auctions WHERE nonce = ?",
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

    def refusals_of(self, nonce: bytes, sender: bytes) -> int:
        """A key alone stands for all its senders."""
        query = "SELECT count(*) FROM refused WHERE nonce = ? AND sender BETWEEN ? AND ?"
        return int(self.db.execute(query, (nonce, sender, sender + b"\xff" * 32)).fetchone()[0])

    def add_refusal(self, nonce: bytes, sender: bytes, digest: bytes, refusal: Refusal) -> None:
        row = digest, nonce, refusal.code, refusal.detail, sender
        self.db.execute("INSERT INTO refused VALUES (?, ?, ?, ?, ?)", row)

    def _drop_refusals(self, nonce: bytes) -> None:
        self.db.execute("DELETE FROM refused WHERE nonce = ?", (nonce,))

    def set_counts(self, record: Record) -> None:
        self.db.execute(
            "UPDATE auctions SET bidders = ?, ids = ?, refusals = ?, shut = ? WHERE nonce = ?",
            (record.bidders, record.ids, record.refusals, record.shut, record.announcement.nonce),
        )

    def most_closed(self) -> int:
        """The bidders of the largest active auction that has closed."""
        query = "SELECT max(bidders) FROM auctions WHERE attempt > 0"
        return self.db.execute(query).fetchone()[0] or 0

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
        name, _ = self.name_and_decided(nonce)
        query = "SELECT 1 FROM auctions WHERE name = ? AND nonce != ? AND decision IS NOT NULL"
        if self.db.execute(query, (name, nonce)).fetchone():
            raise EndingError("no-outcome", "the agent has signed another outcome under this name")
        if not self.db.execute(
            "UPDATE auctions SET decision = ?, outcome = ?, tag = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (msgspec.json.encode(decision), outcome, tag, nonce),
        ).rowcount:
            raise RefusedError("conflict", "this auction has ended already")
        self._drop_refusals(nonce)
        self.db.execute("INSERT INTO awaited VALUES (?)", (nonce,))

    def end(self, nonce: bytes, code: str, why: str) -> bool:
        """Whether it was live. An unknown nonce is barred, in case its `Propose` is on its way."""
        if self.db.execute("INSERT OR IGNORE INTO auctions (nonce) VALUES (?)", (nonce,)).rowcount:
            self.db.execute(
                "DELETE FROM auctions WHERE rowid IN (SELECT rowid FROM auctions"
                " WHERE name IS NULL ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                (_BARRED_NONCES,),
            )
        ended = self.db.execute(
            "UPDATE auctions SET refusal_code = ?, refusal = ?"
            " WHERE nonce = ? AND decision IS NULL AND refusal IS NULL",
            (code, why, nonce),
        ).rowcount
        self._drop_refusals(nonce)
        if ended and (name := self.name_and_decided(nonce)[0]):
            self.note_ending(name, why, halt_cause(code))
        return bool(ended)

    def cancelled_here(self) -> tuple[bytes, ...]:
        query = "SELECT nonce FROM auctions WHERE refusal IN (?, ?) ORDER BY rowid DESC LIMIT ?"
        reasons = (explained(CANCELLED_BY_AGENT, locked) for locked in (False, True))
        rows = self.db.execute(query, (*reasons, MAX_FORGOTTEN))
        return tuple(nonce for (nonce,) in rows)

    def name_and_decided(self, nonce: bytes) -> tuple[str | None, bool]:
        query = "SELECT name, decision IS NOT NULL FROM auctions WHERE nonce = ?"
        name, decided = self.db.execute(query, (nonce,)).fetchone() or (None, False)
        return name, bool(decided)

    def holdings(self) -> Holdings:
        return Holdings(
            self.column("SELECT name FROM auctions WHERE refusal IS NULL AND decision IS NULL"),
            self.column("SELECT name FROM auctions WHERE decision IS NOT NULL"),
            set(),
        )

    def nonces(self) -> set[bytes]:
        return {nonce for (nonce,) in self.db.execute("SELECT nonce FROM auctions")}

    def cancel_live(self, why: str) -> list[str]:
        names = [self.name_and_decided(n)[0] for n in self.live() if self.end(n, "lost", why)]
        return [name for name in names if name]
