"""What each of the agent's conversations needs of the daemon, and how an auction ends there."""

from dataclasses import dataclass

import msgspec
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from prometheus_client import Counter

from ppmcsa.agent.store import AgentStore
from ppmcsa.clearing.job import PlannedJob
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.logs import Log
from ppmcsa.deployment.config import Limits
from ppmcsa.errors import RefusedError
from ppmcsa.garbling import TooManyGatesError
from ppmcsa.garbling.backend import Bits
from ppmcsa.link.endings import MAY_KNOW, EndingError, explained
from ppmcsa.link.exchange import Decision
from ppmcsa.link.threads import in_thread

GATES = Counter("ppmcsa_garbled_and_gates", "AND gates in the runs that were garbled to the end")


@dataclass(frozen=True)
class Means:
    store: AgentStore
    keyring: Keyring
    identity: Ed25519PrivateKey
    limits: Limits
    log: Log

    async def count_gates(self, planned: PlannedJob) -> int:
        budget, on_values = self.limits.gate_budget, planned.job.terms.active
        try:
            return await in_thread(planned.circuit.and_gates, budget, on_values=on_values)
        except TooManyGatesError:
            raise EndingError(
                "no-outcome",
                f"the circuit is over the agent's budget of {budget:,} AND gates; "
                "open another auction with a smaller circuit, or have gate_budget raised",
            ) from None

    async def decide(
        self,
        nonce: bytes,
        planned: PlannedJob,
        result: Bits,
        run: bytes,
        decoding_bits: bytes = b"",
        tag: bytes | None = None,
    ) -> tuple[Decision, int]:
        """Settle, sign and store. Also returns the channels traded."""
        settlement = await in_thread(planned.settle, result)
        decision = await in_thread(settlement.decision, self.identity, run, decoding_bits)
        outcome = await in_thread(msgspec.json.encode, settlement.outcome)
        await self.store.run(self.store.decide, nonce, decision, outcome, tag)
        return decision, settlement.outcome.channels_traded

    def _end(self, nonce: bytes, ending: RefusedError) -> bool:
        # Once the agent is prepared the auctioneer may be locked, whether or not it said so.
        locked = self.keyring.has(nonce, "run") or self.keyring.has(nonce, "lock")
        return self.store.end(nonce, ending.code, explained(str(ending), locked) or "")

    async def end(self, nonce: bytes, ending: RefusedError) -> None:
        """Store the final state, and only then erase the auction's secrets."""
        was_live = await self.store.run(self._end, nonce, ending)
        await self.store.tell_endings(self.log)
        name, decided = await self.store.read(self.store.name_and_decided, nonce)
        log = self.log.about(name or "")
        if decided:
            log.warn("the auctioneer gave up an auction that was decided here", why=MAY_KNOW)
        await in_thread(self.keyring.forget, nonce)
        if was_live and name:
            log.info("auction given up; sealing key erased")
