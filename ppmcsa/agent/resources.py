"""What each of the agent's conversations needs of the daemon, and how an auction ends there."""

from dataclasses import dataclass

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from prometheus_client import Counter

from ppmcsa.agent.bidding.roster import Roster
from ppmcsa.agent.store import AgentStore
from ppmcsa.clearing.base_transfers import TransfersAhead
from ppmcsa.clearing.job import PlannedJob
from ppmcsa.clearing.unsealing import Unsealers
from ppmcsa.daemon.endings import tell_endings
from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.config import Limits
from ppmcsa.garbling import TooManyGatesError
from ppmcsa.garbling.backend import Bits
from ppmcsa.link.endings import MAY_KNOW, Ending, EndingError
from ppmcsa.link.exchange import Decision
from ppmcsa.protocol.signing import Pins
from ppmcsa.storage.keyring import Keyring
from ppmcsa.threads import in_thread

GATES = Counter("ppmcsa_garbled_and_gates", "AND gates in the runs that were garbled to the end")


@dataclass(frozen=True)
class Resources:
    store: AgentStore
    keyring: Keyring
    unsealers: Unsealers
    transfers: TransfersAhead
    identity: Ed25519PrivateKey
    pins: Pins
    roster: Roster | None
    limits: Limits
    log: Log

    async def count_gates(self, planned: PlannedJob) -> int:
        budget, on_values = self.limits.gate_budget, planned.job.terms.active
        try:
            return await in_thread(planned.circuit.and_gates, budget, on_values=on_values)
        except TooManyGatesError:
            why = (
                f"the circuit is over the agent's budget of {budget:,} AND gates; "
                "open another auction with a smaller circuit, or have gate_budget raised"
            )
            raise EndingError(Ending("over-budget", why)) from None

    async def decide(
        self,
        nonce: bytes,
        planned: PlannedJob,
        result: Bits,
        run: bytes,
        decoding_bits: bytes = b"",
        tag: bytes | None = None,
    ) -> tuple[Decision, int]:
        """Settle, sign and store the outcome. Return the decision and the channels traded."""
        settlement = await in_thread(planned.settle, result)
        signatures = await in_thread(settlement.signed_by, self.identity)
        decision = Decision(run, decoding_bits, *signatures)
        outcome = await in_thread(msgspec.json.encode, settlement.outcome)
        await self.store.run(self.store.decide, nonce, decision, outcome, tag)
        return decision, settlement.outcome.channels_traded

    def refresh_roster(self) -> None:
        if self.roster:
            self.roster.refresh(self.log)

    async def end(self, nonce: bytes, ending: Ending) -> None:
        """Store the final state, and only then erase the auction's secrets."""
        store = self.store
        was_live = await store.run(store.end, nonce, ending)
        await tell_endings(store, self.log)
        name, decided = await store.read(store.name_and_decided, nonce)
        log = self.log.about(name or "")
        if decided and not await store.read(store.has_dossier, nonce):
            log.warn("the auctioneer gave up an auction that was decided here", why=MAY_KNOW)
        await in_thread(self.keyring.forget, nonce)
        if was_live and name:
            log.info("auction given up; sealing key erased")
