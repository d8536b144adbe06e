"""What both parties sign when an auction has cleared: its outcome, and perhaps a summary."""

from dataclasses import dataclass, replace

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.market.outcome import Outcome, Signatures
from ppmcsa.protocol import published
from ppmcsa.protocol.signing import Pins
from ppmcsa.protocol.summary import Ledger


@dataclass(frozen=True, repr=False)
class Settlement:
    outcome: Outcome
    ledger: Ledger | None
    """There is a ledger only if the auction publishes totals."""

    def signed_by(self, agent: Ed25519PrivateKey) -> tuple[bytes, bytes | None]:
        """Return the agent's signatures on the outcome, and on the summary if there is one."""
        on_outcome = agent.sign(published.signed_bytes(self.outcome))
        on_summary = agent.sign(self.ledger.summary.signed_bytes()) if self.ledger else None
        return on_outcome, on_summary

    def countersigned(
        self, auctioneer: Ed25519PrivateKey, pins: Pins, on_outcome: bytes, on_summary: bytes | None
    ) -> "Settlement":
        """Add the auctioneer's signatures to the agent's, which must be on the same documents."""

        def both(what: str, signed: bytes, agents: bytes | None) -> Signatures:
            signatures = Signatures(auctioneer.sign(signed), agents or b"")
            pins.check(what, signed, signatures)
            return signatures

        signatures = both("outcome", published.signed_bytes(self.outcome), on_outcome)
        outcome = msgspec.structs.replace(self.outcome, signatures=signatures)
        ledger = self.ledger
        if ledger:
            signatures = both("summary", ledger.summary.signed_bytes(), on_summary)
            summary = msgspec.structs.replace(ledger.summary, signatures=signatures)
            ledger = replace(ledger, summary=summary)
        return Settlement(outcome, ledger)
