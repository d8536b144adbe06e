"""What clearing a market would cost, from its public values alone."""

import msgspec

from ppmcsa.clearing.job import Job, PlannedJob
from ppmcsa.garbling.base_ot import POINT_BYTES
from ppmcsa.garbling.halfgates import CHUNK_BYTES, LABEL_BYTES, TABLE_BYTES
from ppmcsa.garbling.ot import BASE_OTS, matrix_bytes
from ppmcsa.link import exchange, frames
from ppmcsa.market.types import Market
from ppmcsa.protocol.announcement import Announcement, Terms
from ppmcsa.protocol.submission import Entry, bundle_bytes

MAX_COUNTED_GATES = 20_000_000_000


class Cost(msgspec.Struct, frozen=True):
    groups: int
    and_gates: int
    table_bytes: int
    bytes: int


def _size(message: frames.Message) -> int:
    return sum(len(header) + len(body) for header, body in frames.encode(message))


def estimate(market: Market, terms: Terms) -> Cost:
    """Gates and tables are exact. `bytes` is that of one attempt, less pulses."""
    key, signature, bundles = bytes(32), bytes(64), (bytes(bundle_bytes(terms, "buy")),) * 2
    entries = [Entry("sell", s.id, 1, s.channels, None, *bundles) for s in market.sellers]
    entries += [Entry("buy", b.id, 1, None, b.location, *bundles) for b in market.buyers]
    job = Job(Announcement(terms, key, key, key), sorted(entries, key=lambda entry: entry.bidder))
    plan = exchange.Plan(key, [], job.form_groups([]))
    circuit = PlannedJob(job, plan, key).circuit
    gates = circuit.and_gates(MAX_COUNTED_GATES)
    chunks, rest = divmod(gates * TABLE_BYTES, CHUNK_BYTES)
    messages = [
        exchange.Propose(terms, key, key),
        exchange.Countersign(key, signature),
        exchange.Clear(key, key, key, bytes(POINT_BYTES), job.entries),
        exchange.Toss(key, bytes(BASE_OTS * POINT_BYTES)),
        exchange.Opened([]),
        plan,
        exchange.Matrix(bytes(matrix_bytes(circuit.input_wires))),
        exchange.Start(key[:16], key[:16], gates),
        *([exchange.Tables(bytes(rest))] if rest else []),
        exchange.OutputLabels(bytes(circuit.output_wires * LABEL_BYTES)),
        exchange.Decision(key, bytes(-(-circuit.output_wires // 8)), signature),
    ]
    total = sum(map(_size, messages)) + chunks * _size(exchange.Tables(bytes(CHUNK_BYTES)))
    return Cost(len(plan.groups), gates, gates * TABLE_BYTES, total)
