"""The agent's outcomes, and which of them the auctioneer has countersigned."""

import msgspec

from ppmcsa.agent.store.auctions import AuctionTables
from ppmcsa.errors import RefusedError
from ppmcsa.link.custody import UNEXPECTED_BYTES, Dossier, Held
from ppmcsa.link.exchange import Decision
from ppmcsa.market.outcome import Outcome
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import endorsed_bytes
from ppmcsa.protocol.signing import Pins, digest
from ppmcsa.protocol.submission import Submission
from ppmcsa.storage.dossier import Cleared


class OutcomeTables(AuctionTables):
    def outcome(self, nonce: bytes) -> Outcome | None:
        """As this party signed it, without the signatures."""
        row = self.db.execute("SELECT outcome FROM auctions WHERE nonce = ?", (nonce,)).fetchone()
        return msgspec.json.decode(row[0], type=Outcome) if row and row[0] else None

    def is_decided(self, nonce: bytes) -> bool:
        return self.name_and_decided(nonce)[1]

    def held(self) -> Held:
        rows = self.db.execute(
            "SELECT nonce, nonce IN (SELECT nonce FROM dossiers) FROM auctions"
            " WHERE decision IS NOT NULL"
        ).fetchall()
        return Held([n for n, whole in rows if whole], [n for n, whole in rows if not whole])

    def has_dossier(self, nonce: bytes) -> bool:
        return bool(self.db.execute("SELECT 1 FROM dossiers WHERE nonce = ?", (nonce,)).fetchone())

    def dossier_limit(self, nonce: bytes) -> int:
        """The most bytes that it can have. Only an auction that was lost here leaves that open."""
        query = "SELECT length(outcome), refusal_code FROM auctions WHERE nonce = ?"
        length, code = self.db.execute(query, (nonce,)).fetchone() or (None, "lost")
        if length:
            return int(10 * length + 2**18)
        return Dossier.LIMIT if code == "lost" else UNEXPECTED_BYTES

    def adopt(self, cleared: Cleared, messages: list[Submission]) -> None:
        dossier, outcome = cleared.dossier, cleared.settlement.outcome
        nonce, name = (announcement := dossier.announcement.announcement).nonce, outcome.auction
        if self.db.execute(
            "SELECT 1 FROM auctions WHERE name = ? AND nonce != ? AND refusal IS NULL"
            " AND (decision IS NULL OR nonce IN (SELECT nonce FROM dossiers))",
            (name, nonce),
        ).fetchone():
            raise RefusedError("conflict", f"the agent holds another auction named {name}")
        if not self.is_decided(nonce):
            on_summary = dossier.summary_signatures.agent if dossier.summary_signatures else None
            decision = Decision(bytes(32), b"", dossier.signatures.agent, on_summary)
            unsigned = msgspec.structs.replace(outcome, signatures=None)
            self.db.execute(
                "INSERT OR REPLACE INTO auctions (nonce, name, announcement, decision, outcome)"
                " VALUES (?, ?, ?, ?, ?)",
                (nonce, name, *map(msgspec.json.encode, (announcement, decision, unsigned))),
            )
            self.db.execute("DELETE FROM submissions WHERE auction = ?", (name,))
        for sent, signer in zip(messages, cleared.signers, strict=False):
            self.put(name, sent, signer.key or b"", b"")
        self.add_dossier(dossier)
        self.db.execute("DELETE FROM awaited WHERE nonce = ?", (nonce,))

    def endorsed_bytes(self, nonce: bytes, pins: Pins) -> bytes:
        """Of what this store holds, whatever the auctioneer's does."""
        outcome, dossier = self.outcome(nonce), self.dossier(nonce)
        if dossier and dossier.announcement.is_by(pins):
            raise RefusedError("conflict", "no key that signed this result has been replaced")
        ledger = dossier and Cleared.read(dossier).settlement.ledger
        if not outcome or not outcome.announcement or (outcome.publish != "all" and not ledger):
            raise RefusedError("conflict", "the agent's store holds no such result")
        signed = published.bytes_of(ledger.summary if ledger else outcome)
        return endorsed_bytes(outcome.announcement, digest(signed))
