"""Cleared auctions as they go to the agent and come back, and endorsements by new keys."""

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.auctioneer.store.bidders import BidderTables
from ppmcsa.auctioneer.store.outcomes import OutcomeTables
from ppmcsa.errors import RefusedError
from ppmcsa.link.custody import UNEXPECTED_BYTES, Dossier
from ppmcsa.link.endings import RESTORED
from ppmcsa.market.outcome import Outcome
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import Announcement, Endorsement
from ppmcsa.protocol.record import Signer
from ppmcsa.protocol.signing import Pins, is_signed
from ppmcsa.protocol.submission import Submission
from ppmcsa.protocol.summary import Line, Summary
from ppmcsa.storage.dossier import Cleared, compile_dossier


class _Signed(msgspec.Struct):
    signature: bytes


class DossierTables(OutcomeTables, BidderTables):
    def _documents(self, name: str) -> tuple[Outcome, Summary | None]:
        outcome = msgspec.json.decode(self.outcome(name, public=False), type=Outcome)
        totals = outcome.publish == "totals"
        return outcome, msgspec.json.decode(self.summary(name), type=Summary) if totals else None

    def _signer(self, name: str, bidder: str) -> Signer:
        query = "SELECT key, body FROM submissions WHERE auction = ? AND bidder = ?"
        key, body = self.db.execute(query, (name, bidder)).fetchone()
        if not key:  # The first release stored none, but the id may have the same one still.
            known = self.key_of(bidder, name) or self.key_of(bidder, None)
            key = (
                known[0]
                if known and self.messages(name, [bidder])[0].is_signed_by(known[0])
                else None
            )
        return Signer(key, msgspec.json.decode(body, type=_Signed).signature)

    def keys_in(self, name: str) -> dict[str, bytes]:
        query = "SELECT bidder, key FROM submissions WHERE auction = ? AND kind != 'withdraw'"
        rows = self.db.execute(query, (name,)).fetchall()
        return {b: found for b, key in rows if (found := key or self._signer(name, b).key)}

    def compiled(self, name: str, identity: Ed25519PrivateKey) -> Dossier:
        """Made when it is first needed, so that an auction of an earlier release has one too."""
        signed = self.auction(name).signed
        if dossier := self.dossier(signed.announcement.nonce):
            return dossier
        outcome, summary = self._documents(name)
        own = identity.public_key().public_bytes_raw()
        if not is_signed(own, signed.signatures.auctioneer, signed.announcement.signed_bytes()):
            detail = f"the key that signed auction {name} was replaced before a record was made"
            raise RefusedError("conflict", detail)
        lines = self.db.execute("SELECT line FROM lines WHERE auction = ? ORDER BY bidder", (name,))
        salts = [msgspec.json.decode(line, type=Line).salt for (line,) in lines]
        signers = [self._signer(name, bidder) for bidder, _ in outcome.counted or ()]
        self.add_dossier(
            dossier := compile_dossier(signed, outcome, summary, salts, signers, identity)
        )
        return dossier

    def dossier_limit(self, announcement: Announcement) -> int:
        """Only a restore here leaves it open, so the agent cannot."""
        query = "SELECT reason FROM auctions WHERE name = ?"
        row = self.db.execute(query, (announcement.terms.auction,)).fetchone()
        lost = not row or row[0] == f"the auctioneer {RESTORED}"
        return Dossier.LIMIT if lost else UNEXPECTED_BYTES

    def adopt(self, cleared: Cleared, messages: list[Submission]) -> None:
        signed, name = cleared.dossier.announcement, cleared.settlement.outcome.auction
        if not self.db.execute("SELECT 1 FROM auctions WHERE name = ?", (name,)).fetchone():
            self.add(signed, None, 0)
        row = self.auction(name)
        if row.signed.announcement != signed.announcement or row.status.state == "cleared":
            raise RefusedError("conflict", f"this store holds another auction named {name}")
        self.end(name, "cleared", None)
        buyers = sum(sent.kind == "buy" for sent in messages)
        self.db.execute(
            "UPDATE auctions SET state = 'cleared', reason = NULL, sellers = ?, buyers = ?"
            " WHERE name = ?",
            (len(messages) - buyers, buyers, name),
        )
        self.db.execute("DELETE FROM submissions WHERE auction = ? AND kind != 'withdraw'", (name,))
        for sent, signer in zip(messages, cleared.signers, strict=True):
            self.put(name, sent, signer.key)
        self._add_outcome(cleared.settlement)
        self.add_dossier(cleared.dossier)

    def published_bytes(self, name: str) -> bytes:
        """What both parties signed of the document that the gateway serves."""
        outcome, summary = self._documents(name)
        return published.bytes_of(summary or outcome)

    def endorsement(self, name: str, pins: Pins) -> Endorsement | None:
        query = "SELECT endorsement FROM endorsements WHERE auction = ? AND pins = ?"
        row = self.db.execute(query, (name, pins.auctioneer + pins.agent)).fetchone()
        return msgspec.json.decode(row[0], type=Endorsement) if row else None

    def add_endorsement(self, name: str, pins: Pins, endorsement: Endorsement) -> None:
        row = name, pins.auctioneer + pins.agent, msgspec.json.encode(endorsement)
        self.db.execute("INSERT OR REPLACE INTO endorsements VALUES (?, ?, ?)", row)
