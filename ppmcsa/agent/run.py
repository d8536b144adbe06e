"""The agent's side of one run: from the forwarded submissions to a stored, signed outcome."""

import time
from dataclasses import dataclass

import msgspec
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from prometheus_client import Counter

from ppmcsa.agent.store import AgentStore
from ppmcsa.clearing.job import Job, PlannedJob
from ppmcsa.clearing.streaming import TableSender
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.logs import COMPUTATION, GROUPING, Log, StreamLog
from ppmcsa.errors import LinkError, RefusedError
from ppmcsa.garbling import TooManyGatesError
from ppmcsa.garbling.halfgates import TABLE_BYTES, colours
from ppmcsa.garbling.ot import LabelSender
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import Clear, Decision, Matrix, Opened, OutputLabels, Plan, Toss
from ppmcsa.link.threads import in_thread
from ppmcsa.protocol import published
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.signing import digest

_GATES = Counter("ppmcsa_garbled_and_gates", "AND gates in the runs that were garbled to the end")


@dataclass(frozen=True)
class Garbling:
    store: AgentStore
    keyring: Keyring
    identity: Ed25519PrivateKey
    gate_budget: int
    log: Log

    async def run(self, channel: Channel, clear: Clear, announcement: Announcement) -> Decision:
        """Returns once the outcome is stored. Until then nothing decodable has been sent."""
        store, nonce, started = self.store, clear.nonce, time.monotonic()
        log = self.log.about(announcement.terms.auction, GROUPING)
        garbling_log = self.log.about(announcement.terms.auction, COMPUTATION)
        log.info("submissions received", count=len(clear.entries), bytes=channel.bytes)
        job = await in_thread(Job, announcement, clear.entries)
        key = await in_thread(self.keyring.load, nonce, announcement.agent_key)

        sender = TableSender(channel, StreamLog(garbling_log, "streaming tables"))
        ot = await in_thread(LabelSender, clear.run, sender.garbler.one, clear.ot_offer)
        draw_part = await store.run(store.toss, nonce, clear.draw_commitment)
        await channel.send(Toss(draw_part, ot.answers))
        shares, unopened = await job.open_shares("agent", key)
        await channel.send(Opened(unopened))
        seconds = time.monotonic() - started
        log.info("shares opened", count=len(shares), failed=len(unopened), seconds=seconds)

        plan = await channel.receive(Plan)
        if job.commitment(plan.draw_part) != clear.draw_commitment:
            raise LinkError("the auctioneer's part of the draw is not the one it committed to")
        if not set(unopened) <= set(plan.excluded):
            raise LinkError("the auctioneer counts a bidder whose share did not open")
        planned = await in_thread(PlannedJob, job, plan, draw_part)
        await store.run(store.fix_plan, nonce, digest(msgspec.json.encode(plan)))
        counts = {"groups": len(planned.groups), "excluded": len(planned.excluded)}
        log.info("groups received", **counts, draw=planned.draw)

        log, circuit = garbling_log, planned.circuit
        gates = await self._count_gates(nonce, planned)
        log.info("circuit within budget", circuit=job.terms.circuit, and_gates=gates)
        matrix = (await channel.receive(Matrix)).columns
        theirs = await in_thread(ot.labels, matrix, circuit.input_wires)
        log.info("oblivious transfer done", count=len(theirs), bytes=len(matrix))
        del matrix

        started = time.monotonic()
        outputs = await sender.garble(
            circuit, gates, await in_thread(circuit.encode, shares), theirs
        )
        _GATES.inc(gates)
        seconds = time.monotonic() - started
        log.info("circuit garbled", and_gates=gates, bytes=gates * TABLE_BYTES, seconds=seconds)

        returned = (await channel.receive(OutputLabels)).labels
        outcome = await in_thread(lambda: planned.outcome(sender.garbler.decode(outputs, returned)))
        signature = self.identity.sign(await in_thread(published.signed_bytes, outcome))
        decision = Decision(clear.run, np.packbits(colours(outputs)).tobytes(), signature)
        await store.run(
            store.decide, nonce, decision, await in_thread(msgspec.json.encode, outcome)
        )
        log.info("outcome checked, signed and stored", channels_traded=outcome.channels_traded)
        return decision

    async def _count_gates(self, nonce: bytes, planned: PlannedJob) -> int:
        try:
            return await in_thread(planned.circuit.and_gates, self.gate_budget)
        except TooManyGatesError:
            why = (
                f"the circuit is over the agent's budget of {self.gate_budget:,} AND gates; "
                "open another auction with a smaller circuit, or have gate_budget raised"
            )
        await self.store.run(self.store.refuse, nonce, why)
        await in_thread(self.keyring.forget, nonce)
        raise RefusedError("no-outcome", why)
