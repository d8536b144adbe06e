"""The agent's auctions as its operator sees them."""

import msgspec

from ppmcsa.agent.store.outcomes import OutcomeTables
from ppmcsa.daemon.stalls import WAITS, Stage
from ppmcsa.errors import RefusedError
from ppmcsa.link.endings import OVER_BUDGET, halt_cause
from ppmcsa.link.requests import AuctionStatus, State
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.storage.keyring import Keyring


class Overview(OutcomeTables):
    def named(self, name: str | None = None) -> list[bytes]:
        """Nonces, oldest first. A name that never had an outcome may have been signed again."""
        query = "SELECT nonce FROM auctions WHERE name = coalesce(?, name) ORDER BY rowid"
        nonces = [nonce for (nonce,) in self.db.execute(query, (name,))]
        if name and not nonces:
            detail = f"the agent has signed no auction named {name}; check its spelling"
            raise RefusedError("unknown-auction", detail)
        return nonces

    def waiting(self, keyring: Keyring) -> dict[bytes, Stage]:
        """Where the auctioneer may know an outcome that the world does not."""
        stages: dict[bytes, Stage] = {
            nonce: "locked" if keyring.has(nonce, "lock") else "prepared"
            for nonce in keyring.locked().intersection(self.live())
        }
        return stages | {nonce: "decided" for (nonce,) in self.db.execute("SELECT * FROM awaited")}

    def _sides(self, nonce: bytes, name: str, active: bool) -> tuple[int, int]:
        """A semi-honest auction's bidders are stored here only with its outcome."""
        if outcome := self.outcome(nonce):
            buyers = sum(map(len, outcome.groups))
            return len(outcome.counted or ()) - buyers, buyers
        query = "SELECT kind, count(*) FROM submissions WHERE auction = ? GROUP BY kind"
        own = active and nonce == self.named(name)[-1]
        kinds = dict(self.db.execute(query, (name,))) if own else {}
        return kinds.get("sell", 0), kinds.get("buy", 0)

    def status(self, nonce: bytes, stage: Stage | None) -> AuctionStatus:
        announcement, decided, code, reason, attempts, tossed = self.db.execute(
            "SELECT announcement, decision IS NOT NULL, refusal_code, refusal, attempt,"
            " draw_commitment IS NOT NULL FROM auctions WHERE nonce = ?",
            (nonce,),
        ).fetchone()
        terms = msgspec.json.decode(announcement, type=Announcement).terms
        state: State = "cleared" if decided else "clearing" if attempts or tossed else "open"
        note = WAITS[stage][0] if stage else None
        if reason:
            state = "refused" if reason.startswith(OVER_BUDGET) else "cancelled"
            state = "halted" if halt_cause(code) else state
        elif not decided and not terms.active:
            note = "semi-honest, so the agent has no count until the outcome"
        sides = self._sides(nonce, terms.auction, terms.active)
        return AuctionStatus(terms, state, *sides, max(attempts, tossed), reason, note)
