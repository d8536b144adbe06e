"""Circuits in Bristol Fashion, the field's exchange format, with XOR, AND, INV and EQW gates."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ppmcsa.errors import InputError
from ppmcsa.garbling.wires import Wires

MAX_WIRES = 10_000_000
_ARITY = {"XOR": 2, "AND": 2, "INV": 1, "EQW": 1}


@dataclass(frozen=True)
class BristolCircuit:
    """A parsed circuit, whose inputs are the garbler's wires and then the evaluator's."""

    wires: int
    inputs: int
    outputs: int
    _layers: list[tuple[str, NDArray[np.intp]]]

    @classmethod
    def parse(cls, text: str) -> "BristolCircuit":
        lines = [(n, line.split()) for n, line in enumerate(text.splitlines(), 1) if line.strip()]
        try:
            (gates, wires), (_, *inputs), (_, *outputs) = (map(int, f) for _, f in lines[:3])
        except ValueError:
            raise InputError("a Bristol circuit starts with three lines of numbers") from None
        if gates != len(lines) - 3:
            raise InputError(f"the header counts {gates:,} gates, but {len(lines) - 3:,} follow")
        if not (0 <= sum(inputs) <= wires <= MAX_WIRES and 0 <= sum(outputs) <= wires):
            raise InputError(f"the inputs and outputs must fit the wires, at most {MAX_WIRES:,}")

        # Gates of one kind at one depth are independent, so they form a batch.
        depths = dict.fromkeys(range(sum(inputs)), 0)
        layers = defaultdict(list)
        for number, (*fields, kind) in lines[3:]:
            try:
                *sources, target = map(int, fields[2:])
                depth = 1 + max(depths[source] for source in sources)
                if len(sources) != _ARITY[kind] or target in depths or not 0 <= target < wires:
                    raise ValueError
            except (ValueError, KeyError):
                raise InputError(
                    f"line {number}: expected one of {', '.join(_ARITY)}, "
                    "from wires that are set to one that is not"
                ) from None
            depths[target] = depth
            layers[depth, kind].append((sources[0], sources[-1], target))
        if any(wire not in depths for wire in range(wires - sum(outputs), wires)):
            raise InputError("an output wire is never set")
        batches = [(kind, np.array(layers[depth, kind]).T) for depth, kind in sorted(layers)]
        return cls(wires, sum(inputs), sum(outputs), batches)

    def __call__(self, garbler: Wires, evaluator: Wires) -> Wires:
        if len(garbler) + len(evaluator) != self.inputs:
            raise InputError(f"this circuit takes {self.inputs} input bits")
        wires = Wires(garbler.backend, garbler.backend.zeros((self.wires,)))
        wires.labels[: self.inputs] = Wires.concatenate([garbler, evaluator]).labels
        for kind, (first, second, targets) in self._layers:
            result = wires[first]
            if kind == "XOR":
                result ^= wires[second]
            elif kind == "AND":
                result &= wires[second]
            elif kind == "INV":
                result = ~result
            wires.labels[targets] = result.labels
        return wires[self.wires - self.outputs :]
