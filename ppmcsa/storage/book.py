"""What both parties' stores do alike with an auction's book: each id's latest signed message."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import msgspec

from ppmcsa.errors import RefusedError
from ppmcsa.link.custody import Dossier
from ppmcsa.link.endings import MAY_EXIST, Cause
from ppmcsa.market.types import Location
from ppmcsa.protocol.announcement import Terms
from ppmcsa.protocol.submission import Entry, Kind, Submission, digest_of
from ppmcsa.storage.database import Database
from ppmcsa.storage.dossier import Cleared
from ppmcsa.storage.keyring import Keyring

decode_submission = msgspec.json.Decoder(Submission).decode


class Latest(NamedTuple):
    sequence: int
    kind: Kind
    digest: bytes
    key: bytes | None = None
    """The key that signed it. None if a store of version 1 took it."""
    agent_signature: bytes | None = None

    def check_followed_by(self, sent: Submission) -> None:
        if sent.sequence < self.sequence:
            detail = (
                f"a later message, with sequence number {self.sequence}, is stored; another "
                "device sent it, and its clock may be ahead"
            )
            raise RefusedError("stale-sequence", detail)
        if sent.sequence == self.sequence:
            detail = "a different message has this sequence number; send it under a higher one"
            raise RefusedError("sequence-conflict", detail)


class Holdings(NamedTuple):
    live: set[str]
    outcomes: set[str]
    enrolled: set[str]


class _Public(msgspec.Struct):
    """A stored message without its bundles, which in an active auction are large."""

    kind: Kind
    bidder: str
    sequence: int
    channels: int | None
    location: Location | None


class Book(Database, ABC):
    """Over a table `submissions`. SQLite compares ids as UTF-8, which orders as code points do."""

    def column(self, query: str) -> set[str]:
        return {value for (value,) in self.db.execute(query) if value}

    def latest(self, auction: str, bidder: str) -> Latest | None:
        row = self.db.execute(
            "SELECT sequence, kind, digest, key, agent_signature FROM submissions"
            " WHERE auction = ? AND bidder = ?",
            (auction, bidder),
        ).fetchone()
        return Latest(*row) if row else None

    def put(
        self,
        auction: str,
        sent: Submission,
        key: bytes | None,
        agent_signature: bytes | None = None,
    ) -> None:
        row = auction, sent.bidder, sent.sequence, sent.kind, sent.digest(), key, agent_signature
        self.db.execute(
            "INSERT OR REPLACE INTO submissions"
            " (auction, bidder, sequence, kind, digest, key, agent_signature, body)"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
            (*row, msgspec.json.encode(sent)),
        )

    def book_digest(self, auction: str) -> bytes:
        """Withdrawals included."""
        query = "SELECT digest FROM submissions WHERE auction = ? ORDER BY bidder"
        return digest_of(each for (each,) in self.db.execute(query, (auction,)))

    def messages(self, auction: str, bidders: list[str]) -> list[Submission]:
        query = "SELECT body FROM submissions WHERE auction = ? AND bidder = ?"
        rows = (self.db.execute(query, (auction, bidder)).fetchone() for bidder in bidders)
        return [decode_submission(row[0]) for row in rows if row]

    def counted(self, terms: Terms) -> tuple[list[Entry], list[bytes]]:
        """Return the offers and bids that stand, and their digests, in the order of the ids.

        In an active auction the entries lack their large bundles, which `messages` gives.
        """
        public, entries, digests = msgspec.json.Decoder(_Public).decode, [], []
        for digest, body in self.db.execute(
            "SELECT digest, body FROM submissions"
            " WHERE auction = ? AND kind != 'withdraw' ORDER BY bidder",
            (terms.auction,),
        ):
            digests.append(digest)
            if terms.active:
                entries.append(Entry(*msgspec.structs.astuple(public(body))))
            else:
                entries.append(decode_submission(body).entry())
        return entries, digests

    def dossier(self, nonce: bytes) -> Dossier | None:
        row = self.db.execute("SELECT dossier FROM dossiers WHERE nonce = ?", (nonce,)).fetchone()
        return msgspec.msgpack.decode(row[0], type=Dossier) if row else None

    def add_dossier(self, dossier: Dossier) -> None:
        row = dossier.announcement.announcement.nonce, msgspec.msgpack.encode(dossier)
        self.db.execute("INSERT OR IGNORE INTO dossiers VALUES (?, ?)", row)

    def export(self, dossier: Dossier) -> bytes:
        cleared = Cleared.read(dossier)
        messages = self.messages(cleared.settlement.outcome.auction, cleared.ids)
        return msgspec.json.encode(cleared.record(messages))

    @abstractmethod
    def adopt(self, cleared: Cleared, messages: list[Submission]) -> None:
        """A signed outcome overrides any other state. With no messages, the book here has them."""

    @abstractmethod
    def holdings(self) -> Holdings:
        """It reads a store of any version, since a backup may be of an earlier one."""

    @abstractmethod
    def cancel_live(self, why: str) -> list[str]:
        """Returns their names."""

    @abstractmethod
    def nonces(self) -> set[bytes]:
        """Of every auction, live or ended."""

    def note_ending(self, name: str, why: str | None, halt: Cause | None = None) -> None:
        """With the final state, so that neither a crash nor a restore keeps it from the log."""
        self.db.execute("INSERT INTO untold VALUES (?, ?, ?)", (name, why, halt))

    def note_strays(self, keyring: Keyring) -> int:
        """Counts the locks of auctions that this store, being older, does not know."""
        strays = keyring.locked() and keyring.locked() - self.nonces()
        for nonce in strays:
            self.note_ending(f"nonce-{nonce[:4].hex()}", f"the store has forgotten it; {MAY_EXIST}")
        return len(strays)

    def untold_endings(self) -> list[tuple[str, str | None, Cause | None]]:
        """Return the endings that have not been logged yet, and forget them."""
        untold = self.db.execute("SELECT * FROM untold").fetchall()
        self.db.execute("DELETE FROM untold")
        return untold
