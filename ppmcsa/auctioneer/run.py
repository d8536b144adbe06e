"""The auctioneer's side of one run: from the stored submissions to a stored, signed outcome."""

import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import msgspec
import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from ppmcsa.auctioneer.store import AuctioneerStore, Evaluation, Row
from ppmcsa.clearing.job import Job, PlannedJob
from ppmcsa.clearing.streaming import evaluate
from ppmcsa.daemon.keyring import Keyring
from ppmcsa.daemon.logs import COMPUTATION, GROUPING, Field, Log, StreamLog
from ppmcsa.errors import InputError, LinkError, RefusedError, StorageError
from ppmcsa.garbling import kernel_name
from ppmcsa.garbling.halfgates import TABLE_BYTES, colours
from ppmcsa.garbling.ot import LabelReceiver
from ppmcsa.link.channel import Channel
from ppmcsa.link.exchange import (
    Clear,
    Decision,
    Matrix,
    Opened,
    OutputLabels,
    Plan,
    Start,
    Toss,
)
from ppmcsa.link.threads import in_thread
from ppmcsa.market.outcome import Outcome, Phase, Signatures, Stats
from ppmcsa.protocol import published
from ppmcsa.protocol.shares import Share
from ppmcsa.protocol.signing import Pins


@dataclass(frozen=True)
class Means:
    """What every run needs of the daemon."""

    store: AuctioneerStore
    keyring: Keyring
    identity: Ed25519PrivateKey
    pins: Pins
    log: Log


class Run:
    def __init__(
        self, means: Means, row: Row, channel: Channel, show: Callable[[str, float | None], None]
    ) -> None:
        self._means, self._store, self._row = means, means.store, row
        self._channel, self._show = channel, show
        self._name = row.status.terms.auction
        self._log = means.log.about(self._name, GROUPING)
        self._id = os.urandom(32)
        self._phases: list[Phase] = []
        self._step, self._since, self._counted = "", time.monotonic(), 0

    @property
    def traffic(self) -> int:
        return self._row.traffic + self._channel.bytes

    def _begin(self, step: str) -> None:
        self._step = step
        self._show(step, None)

    def _end(self, event: str, **fields: Field) -> None:
        now, moved = time.monotonic(), self._channel.bytes - self._counted
        self._phases.append(Phase(self._step, round(now - self._since, 4), moved))
        self._log.info(event, **fields, bytes=moved or None, seconds=now - self._since)
        self._since, self._counted = now, self._channel.bytes

    async def clear(self) -> Stats:
        store, name, announcement = self._store, self._name, self._row.signed.announcement
        self._begin("forward submissions")
        job = await in_thread(Job, announcement, await store.run(store.entries, name))
        ot, commitment = LabelReceiver(self._id), job.commitment(self._row.draw_part)
        await self._channel.send(
            Clear(announcement.nonce, self._id, commitment, ot.offer, job.entries)
        )
        self._end("submissions forwarded", count=len(job.entries))

        # Decoding an earlier run needs no shares, so then the agent's answer comes first.
        earlier = await store.run(store.evaluation, name)
        opened = None if earlier else await self._open_shares(job)
        reply = await self._channel.receive(Toss, Decision)
        if isinstance(reply, Toss):
            if earlier:  # The agent has no outcome, and has ended that run, so it is void.
                await store.run(store.drop_evaluation, name)
            shares, unopened = opened or await self._open_shares(job)
            planned = await self._plan(job, reply, unopened)
            evaluation = await self._compute(planned, ot, reply.ot_answers, shares)
            return await self._conclude(planned, evaluation, await self._channel.receive(Decision))

        assert isinstance(reply, Decision)
        stored = await store.run(store.plan, name)
        if not stored or not earlier:
            raise LinkError("the agent decided a run that this store does not hold")
        self._log = self._means.log.about(name, COMPUTATION)
        self._log.info("the agent had stored an earlier run's outcome")
        self._begin("decode and sign")
        return await self._conclude(await in_thread(PlannedJob, job, *stored), earlier, reply)

    async def _open_shares(self, job: Job) -> tuple[dict[str, Share], list[int]]:
        self._begin("open shares")
        announced = self._row.signed.announcement
        key = await in_thread(self._means.keyring.load, announced.nonce, announced.auctioneer_key)
        shares, unopened = await job.open_shares("auctioneer", key)
        self._end("shares opened", count=len(shares), failed=len(unopened))
        return shares, unopened

    async def _plan(self, job: Job, toss: Toss, unopened: list[int]) -> PlannedJob:
        async def form_groups(excluded: list[int]) -> list[list[int]]:
            try:
                return await in_thread(job.form_groups, excluded)
            except InputError as fault:
                raise RefusedError("no-outcome", str(fault)) from None

        self._begin("form groups")
        store = self._store
        stored = await store.run(store.plan, self._name)
        # While the agent opens its shares, assume that it will exclude nobody else.
        groups = [] if stored else await form_groups(unopened)
        excluded = sorted({*unopened, *(await self._channel.receive(Opened)).excluded})
        if stored:
            plan = stored[0]
            if (plan.excluded, stored[1]) != (excluded, toss.draw_part):
                raise LinkError("the agent's draw or exclusions differ from the first attempt's")
        else:
            groups = groups if excluded == unopened else await form_groups(excluded)
            plan = Plan(self._row.draw_part, excluded, groups)
            await store.run(store.save_plan, self._name, plan, toss.draw_part)
        await self._channel.send(plan)
        planned = await in_thread(PlannedJob, job, plan, toss.draw_part)
        for bidder in planned.excluded:
            self._log.warn("bidder excluded: a share did not open", bidder=bidder)
        self._end("groups formed", groups=len(plan.groups), draw=planned.draw)
        return planned

    async def _compute(
        self, planned: PlannedJob, ot: LabelReceiver, answers: bytes, shares: dict[str, Share]
    ) -> Evaluation:
        channel, circuit = self._channel, planned.circuit
        self._log = self._means.log.about(self._name, COMPUTATION)
        self._begin("oblivious transfer")
        await in_thread(ot.accept, answers)  # Meanwhile the agent counts the gates.
        matrix, labels = await in_thread(lambda: ot.extend(circuit.encode(shares)))
        await channel.send(Matrix(matrix))
        del matrix
        start = await channel.receive(Start)
        self._end("oblivious transfer done", count=len(labels))

        self._begin("garbled circuit")
        log_progress = StreamLog(self._log, "evaluating tables")

        def progress(gates: int, total: int) -> None:
            log_progress(gates, total)
            self._show(self._step, 10 * gates // total / 10)

        outputs = await evaluate(channel, start, circuit, labels, progress)
        self._end("circuit evaluated", and_gates=start.and_gates)

        self._begin("decode and sign")
        evaluation = Evaluation(self._id, np.packbits(colours(outputs)).tobytes(), start.and_gates)
        await self._store.run(self._store.save_evaluation, self._name, evaluation, self.traffic)
        await channel.send(OutputLabels(outputs.labels.tobytes()))
        self._log.info("output labels returned", count=len(outputs))
        return evaluation

    def _decode(self, planned: PlannedJob, evaluation: Evaluation, decision: Decision) -> Outcome:
        if (decision.run, len(decision.decoding_bits)) != (evaluation.run, len(evaluation.colours)):
            raise LinkError("the agent's decoding bits belong to another run")
        own, theirs = (
            np.frombuffer(b, np.uint8) for b in (evaluation.colours, decision.decoding_bits)
        )
        bits = np.unpackbits(own ^ theirs, count=planned.circuit.output_wires).astype(np.bool_)
        outcome = planned.outcome(bits)
        signed = published.signed_bytes(outcome)
        signatures = Signatures(self._means.identity.sign(signed), decision.signature)
        self._means.pins.check("outcome", signed, signatures)
        return msgspec.structs.replace(outcome, signatures=signatures)

    async def _conclude(
        self, planned: PlannedJob, evaluation: Evaluation, decision: Decision
    ) -> Stats:
        def stats() -> Stats:
            return Stats(
                and_gates=evaluation.and_gates,
                table_bytes=evaluation.and_gates * TABLE_BYTES,
                bytes=self.traffic,
                clearing_seconds=round(time.time() - (self._row.closed_at or 0), 4),
                kernel=kernel_name(),
                circuit=self._row.status.terms.circuit,
                round_trips=self._channel.round_trips,
                attempts=self._row.status.attempts,
                phases=tuple(self._phases),
            )

        outcome = await in_thread(self._decode, planned, evaluation, decision)
        await self._store.run(self._store.finish, outcome, stats())
        self._end(
            "outcome decoded, signed and stored",
            channels_traded=outcome.channels_traded,
            winning_sellers=len(outcome.sellers),
            winning_buyers=len(outcome.buyers),
        )
        final = stats()  # Now with the time that storing took.
        with suppress(StorageError):
            await self._store.run(self._store.set_stats, self._name, final)
        return final
