"""Chooses the code that garbles and evaluates gates: compiled where possible, else NumPy."""

import os
from functools import partial
from typing import Protocol

from ppmcsa.errors import InputError
from ppmcsa.garbling.backend import Labels
from ppmcsa.garbling.portable import PortableKernel


class Kernel(Protocol):
    def __call__(
        self,
        adding: bool,
        a: Labels,
        b: Labels,
        out: Labels,
        tables: memoryview,
        start: int,
        stop: int,
        gate: int,
        /,
    ) -> None:
        """Do gates `start` to `stop` of one operation, counted row by row.

        The arrays have shape (rows, columns, 2), and an operand's axis of length 1 is broadcast.
        When adding, `out` has one more row, and each row holds its carry until its sum replaces
        it, so an operation can be resumed anywhere. `gate` is the circuit-wide number of gate
        `start`. A garbler writes `tables`; an evaluator reads them. Labels are uint64, and `out`
        and `tables` overlap nothing else; any other call is a `ValueError`.
        """


def available_kernels() -> list[str]:
    """List the kernels that can run on this machine, fastest first."""
    try:
        from ppmcsa.garbling import _kernel
    except ImportError:
        return ["portable"]
    return [*_kernel.paths(), "portable"]


def kernel_name() -> str:
    """Name the kernel in use, which is the fastest unless PPMCSA_KERNEL names another."""
    names = available_kernels()
    name = os.environ.get("PPMCSA_KERNEL") or names[0]
    if name not in names:
        raise InputError(f"PPMCSA_KERNEL is {name!r}; here it can be {' or '.join(names)}")
    return name


def load_kernel(key: bytes, offset: bytes | None) -> Kernel:
    """Make a kernel that garbles under `offset`, or one that evaluates if `offset` is None."""
    name = kernel_name()
    if name == "portable":
        return PortableKernel(key, offset)
    from ppmcsa.garbling import _kernel

    return partial(_kernel.gates, name, _kernel.schedule(name, key), offset)
