"""Running a circuit within one process, to test it and to count its cost."""

import os
import queue
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from ppmcsa.garbling.backend import Bits, Counter, Plain
from ppmcsa.garbling.halfgates import Evaluator, Garbler, colours
from ppmcsa.garbling.ot import LabelReceiver, LabelSender
from ppmcsa.garbling.wires import Wires

Circuit = Callable[[Wires, Wires], Wires]
"""A circuit is a function from the garbler's and the evaluator's input wires to output wires."""


def count_gates(
    circuit: Circuit, garbler_wires: int, evaluator_wires: int, limit: int | None = None
) -> int:
    """Count a circuit's AND gates. Raise `TooManyGatesError` as soon as they pass `limit`."""
    counter = Counter(limit)
    circuit(*(Wires(counter, counter.zeros((n,))) for n in (garbler_wires, evaluator_wires)))
    return counter.and_gates


def run_plain(circuit: Circuit, garbler_bits: ArrayLike, evaluator_bits: ArrayLike) -> Bits:
    plain = Plain()
    return colours(
        circuit(Wires.constant(plain, garbler_bits), Wires.constant(plain, evaluator_bits))
    )


def run_garbled(
    circuit: Circuit,
    garbler_bits: ArrayLike,
    evaluator_bits: ArrayLike,
    tap: Callable[[bytes], object] | None = None,
) -> Bits:
    """Garble in one thread and evaluate in another, with real OT. `tap` sees each chunk.

    The caller holds both inputs, so this keeps nothing private; the daemons do that.
    """
    own, theirs = np.asarray(garbler_bits, np.bool_), np.asarray(evaluator_bits, np.bool_)
    chunks: queue.Queue[bytes] = queue.Queue(maxsize=4)
    garbler = Garbler(lambda chunk: chunks.put(bytes(chunk)))

    run = os.urandom(32)
    receiver = LabelReceiver(run)
    sender = LabelSender(run, garbler.one.tobytes(), receiver.offer)
    receiver.accept(sender.answers)
    matrix, labels = receiver.extend(theirs)

    def garble() -> Wires:
        try:
            received = Wires(garbler, sender.labels(matrix, len(theirs)))
            outputs = circuit(garbler.own_input(own), received)
            garbler.finish()
            return outputs
        finally:
            chunks.put(b"")

    stream = iter(chunks.get, b"")

    def receive() -> bytes:
        chunk = next(stream, b"")
        if not chunk:
            garbled.result()  # This raises whatever stopped the garbler.
        if tap:
            tap(chunk)
        return chunk

    with ThreadPoolExecutor(1) as pool:
        garbled = pool.submit(garble)
        try:
            evaluator = Evaluator(garbler.preamble, receive)
            outputs = circuit(evaluator.garbler_input(len(own)), Wires(evaluator, labels))
            evaluator.finish()
        finally:
            for _ in stream:  # Drain the queue, so that a blocked garbler can end.
                pass
    return garbler.decode(garbled.result(), outputs.labels.tobytes())
