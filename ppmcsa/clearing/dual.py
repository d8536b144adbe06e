"""Dual execution: each party garbles the circuit for the other, in both directions at once.

Both run this same code. It stores nothing and decodes nothing, and apart from the check of the
oblivious transfer it takes the same steps whatever the peer's messages hold.
"""

import os
from collections.abc import Mapping
from typing import Protocol

import msgspec

from ppmcsa.clearing.base_transfers import BaseTransfers
from ppmcsa.clearing.job import Job, PlannedJob
from ppmcsa.clearing.streaming import Progress, TableSender, evaluate
from ppmcsa.garbling import Wires, bound
from ppmcsa.garbling.backend import Bits, Labels
from ppmcsa.garbling.checked_ot import CheckedReceiver, CheckedSender, UnevenMatrixError
from ppmcsa.garbling.equality import Outputs
from ppmcsa.garbling.halfgates import Preamble
from ppmcsa.link.active import Challenge, Inputs, Response
from ppmcsa.link.channel import Channel
from ppmcsa.link.endings import Ending, EndingError, HaltError
from ppmcsa.link.exchange import Matrix, Plan
from ppmcsa.link.frames import M
from ppmcsa.protocol.announcement import Announcement
from ppmcsa.protocol.shares import PARTIES, Party, Share
from ppmcsa.protocol.signing import digest, statement
from ppmcsa.storage.book import Book
from ppmcsa.threads import in_thread, together


class Executed(msgspec.Struct, frozen=True):
    """This holds all that a party needs, beside its book, to finish a run after a crash."""

    book: bytes
    plan: Plan
    agent_draw_part: bytes
    and_gates: int
    outputs: Outputs

    async def planned(self, store: Book, announcement: Announcement, party: Party) -> PlannedJob:
        """Make this run's job again, unless the store no longer has the book that it ran on."""
        if await store.read(store.book_digest, announcement.terms.auction) != self.book:
            why = f"the {party}'s store is older than its lock"
            raise EndingError(Ending.forgotten("older-than-lock", why))
        job = await Job.stored(store, announcement)
        return await in_thread(PlannedJob, job, self.plan, self.agent_draw_part)


class Watcher(Protocol):
    """A watcher is told how the run is getting on, for the log and the operator."""

    @property
    def garbling(self) -> Progress: ...

    @property
    def evaluating(self) -> Progress: ...

    def transferred(self, wires: int) -> None: ...


class DualExecution:
    """This is one attempt at dual execution. Its offsets, keys and base OTs are used once."""

    def __init__(
        self, channel: Channel, base: BaseTransfers, planned: PlannedJob, book: bytes
    ) -> None:
        self._channel, self._base, self._side = channel, base, PARTIES.index(base.party)
        self._planned, self._circuit, self._book = planned, planned.circuit, book

    async def _swap(self, message: M) -> M:
        """Send a message while receiving the peer's, or two long ones would block both parties."""
        kind, size = type(message), sum(map(len, msgspec.structs.astuple(message)))
        sending = self._channel.send(message)
        receiving = self._channel.receive(kind, limits={kind: size})
        return (await together(sending, receiving))[1]

    async def _transfer(self, bits: Bits) -> tuple[Labels, Labels, Labels]:
        """Run the checked OT. Return this party's rows as receiver, and rows and R as sender."""
        await self._base.exchange(self._channel)
        receiver, sender = CheckedReceiver(self._base.receiver), CheckedSender(self._base.sender)
        columns, received = await in_thread(receiver.extend, bits)
        columns = (await self._swap(Matrix(columns))).columns
        challenge = await in_thread(sender.challenge, columns, len(bits))
        challenge = (await self._swap(Challenge(challenge))).key
        response = await self._swap(Response(await in_thread(receiver.prove, challenge)))
        try:
            return received, await in_thread(sender.rows, response.hashes), sender.offset
        except UnevenMatrixError:
            raise HaltError("transfer") from None

    async def _inputs(
        self, shares: Mapping[str, Share], tables: TableSender
    ) -> tuple[Labels, Labels, Preamble]:
        """Return this circuit's input labels for 0, and the peer circuit's labels and preamble."""
        circuit, garbler, key = self._circuit, tables.garbler, os.urandom(16)
        bits = await in_thread(circuit.encode, shares)
        received, sent, ot_offset = await self._transfer(bits)

        def bind() -> tuple[Labels, bytes]:
            keys = circuit.arrange({name: share.peer_keys for name, share in shares.items()}, 2)
            return bound.garbler_labels(key, sent, ot_offset, keys, garbler.one, bits)

        def unlock() -> Labels:
            keys = circuit.arrange({name: share.own_keys for name, share in shares.items()}, 1)
            return bound.evaluator_labels(
                peers.input_hash_key, received, keys[:, 0], peers.corrections, bits
            )

        zeros, corrections = await in_thread(bind)
        peers = await self._swap(Inputs(key, garbler.preamble.hash_key, corrections))
        return zeros, await in_thread(unlock), Preamble(peers.gate_hash_key, b"")

    def _context(self) -> bytes:
        """Return the digest that ties commitments and tags to this book, plan and attempt."""
        planned = self._planned
        agreed = planned.job.announcement, self._book, planned.digest(), planned.agent_draw_part
        runs = self._base.run, self._base.sender.run
        return digest(statement("run", *agreed, *(runs[::-1] if self._side else runs)))

    async def run(self, shares: Mapping[str, Share], and_gates: int, watcher: Watcher) -> Executed:
        circuit, tables = self._circuit.on_values, TableSender(self._channel, watcher.garbling)
        zeros, labels, preamble = await self._inputs(shares, tables)
        watcher.transferred(len(labels))
        garbled, evaluated = await together(
            tables.garble(lambda garbler: circuit(Wires(garbler, zeros)), and_gates),
            evaluate(
                self._channel,
                preamble,
                lambda evaluator: circuit(Wires(evaluator, labels)),
                and_gates,
                watcher.evaluating,
            ),
        )
        secrets = tables.garbler.one, garbled.labels, evaluated.labels
        outputs = Outputs(self._side, self._context(), *(each.tobytes() for each in secrets))
        planned = self._planned
        return Executed(self._book, planned.plan, planned.agent_draw_part, and_gates, outputs)
