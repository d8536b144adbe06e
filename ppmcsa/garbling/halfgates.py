"""The garbler and the evaluator: free XOR and half-gates, with tables streamed in chunks.

The garbler's arrays hold each wire's label for 0; its label for 1 is that XOR the offset. The
evaluator's hold the one label that it has. Both run the same circuit code, so gate numbers and
chunk boundaries agree without being sent.
"""

import os
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ppmcsa.errors import LinkError
from ppmcsa.garbling.backend import WORD, Backend, Bits, Labels
from ppmcsa.garbling.kernel import load_kernel
from ppmcsa.garbling.labels import copied
from ppmcsa.garbling.prg import expand
from ppmcsa.garbling.wires import Wires

LABEL_BYTES = 16
TABLE_BYTES = 32
CHUNK_BYTES = 1 << 19


@dataclass(frozen=True, repr=False)
class Preamble:
    """What the evaluator needs before the first table. The garbler draws it anew for each run."""

    hash_key: bytes
    label_seed: bytes
    """This expands to the evaluator's labels of the garbler's input, whatever that input is."""

    def input_labels(self, count: int) -> Labels:
        return np.frombuffer(expand(self.label_seed, count * LABEL_BYTES), WORD).reshape(count, 2)


def new_offset() -> bytes:
    """Draw a free-XOR offset. Its lowest bit is 1, so a wire's two labels differ in colour."""
    offset = bytearray(os.urandom(LABEL_BYTES))
    offset[0] |= 1
    return bytes(offset)


def colours(wires: Wires) -> Bits:
    """Return each label's colour, its point-and-permute bit. The garbler's decode the outputs."""
    return (wires.labels[..., 0] & 1).astype(np.bool_)


def _as_rows(operand: Labels, shape: tuple[int, ...]) -> Labels:
    """Reshape an operand with two or more batch axes to the kernel's (rows, columns, 2)."""
    if operand.ndim < len(shape):
        operand = operand[(None,) * (len(shape) - operand.ndim)]
    if len(shape) == 3:
        return operand
    if not operand[0].flags.c_contiguous or (
        operand.shape[1:] != shape[1:] and operand[0].size != 2
    ):
        operand = copied(operand, (len(operand), *shape[1:]))
    return operand.reshape(len(operand), -1, 2)


class _Streaming(Backend):
    def __init__(self, key: bytes, offset: bytes | None) -> None:
        super().__init__(np.frombuffer(offset or bytes(LABEL_BYTES), WORD))
        self._kernel = load_kernel(key, offset)
        self._unused = memoryview(b"")

    def _next_chunk(self) -> memoryview:
        raise NotImplementedError

    def _gates(self, adding: bool, a: Labels, b: Labels, out: Labels, count: int) -> None:
        if not count:
            return
        if out.ndim < 3:
            shape = (-1, 1, 2) if adding else (1, -1, 2)
            a, b, out = a.reshape(shape), b.reshape(shape), out.reshape(shape)
        elif a.ndim != 3 or b.ndim != 3:
            a, b, out = _as_rows(a, out.shape), _as_rows(b, out.shape), out.reshape(len(out), -1, 2)
        done = 0
        while done < count:
            chunk = self._unused or self._next_chunk()
            gates = min(count - done, len(chunk) // TABLE_BYTES)
            tables, self._unused = chunk[: gates * TABLE_BYTES], chunk[gates * TABLE_BYTES :]
            self._kernel(adding, a, b, out, tables, done, done + gates, self.and_gates)
            self.and_gates += gates
            done += gates


class Garbler(_Streaming):
    """Garbles one run. `send` gets each chunk of tables, and may block to slow the garbler.

    The chunk's memory is reused once `send` returns. `offset` is a `new_offset` of this run alone.
    """

    def __init__(self, send: Callable[[memoryview], None], offset: bytes | None = None) -> None:
        self.preamble = Preamble(os.urandom(16), os.urandom(16))
        super().__init__(self.preamble.hash_key, offset or new_offset())
        self._send = send
        self._chunk = self._unused = memoryview(bytearray(CHUNK_BYTES))

    def _next_chunk(self) -> memoryview:
        self._send(self._chunk)
        return self._chunk

    def own_input(self, bits: Bits) -> Wires:
        return Wires(self, self.preamble.input_labels(len(bits)) ^ self.constant(bits))

    def finish(self) -> None:
        """Send the tables that fill no whole chunk."""
        if used := CHUNK_BYTES - len(self._unused):
            self._send(self._chunk[:used])

    def decode(self, outputs: Wires, returned: bytes) -> Bits:
        """Turn the output labels that the evaluator returned into bits, refusing a forged one."""
        if len(returned) != outputs.labels.nbytes:
            raise LinkError("the evaluator returned the wrong number of output labels")
        difference = np.frombuffer(returned, WORD).reshape(outputs.labels.shape) ^ outputs.labels
        bits = colours(Wires(self, difference))
        if (difference ^ self.constant(bits)).any():
            raise LinkError("an output label is neither of the two that the garbler made")
        return bits


class Evaluator(_Streaming):
    """Evaluates one run. `receive` gives the next chunk of tables, and may block."""

    def __init__(self, preamble: Preamble, receive: Callable[[], bytes | memoryview]) -> None:
        super().__init__(preamble.hash_key, None)
        self._preamble = preamble
        self._receive = receive

    def _next_chunk(self) -> memoryview:
        chunk = self._receive()
        if not chunk or len(chunk) % TABLE_BYTES:
            raise LinkError("a chunk does not hold a whole number of garbled tables")
        return memoryview(chunk)

    def garbler_input(self, count: int) -> Wires:
        return Wires(self, self._preamble.input_labels(count))

    def finish(self) -> None:
        if self._unused:
            raise LinkError("the garbler sent more tables than the circuit has gates")
