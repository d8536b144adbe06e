"""Everything that one benchmark run measured, and the tables and files made from it."""

import os
import platform
import re
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import msgspec

from ppmcsa.bench.experiments import EXPERIMENTS, Point
from ppmcsa.bench.floors import Floors
from ppmcsa.bench.targets import Target
from ppmcsa.files import write_durably
from ppmcsa.garbling import kernel_name


class Table(NamedTuple):
    title: str
    headers: Sequence[str]
    """A header that starts with ">" marks a right-aligned column."""
    rows: Sequence[Sequence[str]]

    def markdown(self) -> str:
        rule = ["--:" if header.startswith(">") else "---" for header in self.headers]
        rows = [header.lstrip(">") for header in self.headers], rule, *self.rows
        return f"## {self.title}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows)


def describe_machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text() if cpuinfo.exists() else "")
    return (
        f"{os.cpu_count()} × {model[1] if model else platform.machine()}, {platform.system()}, "
        f"Python {platform.python_version()}, {kernel_name()} kernel"
    )


def can_plot() -> bool:
    return find_spec("matplotlib") is not None


def _row(point: Point) -> list[str]:
    peak = f"{max(point.peak_bytes.values()) / 1e6:.0f}" if point.peak_bytes else ""
    return [
        *(f"{count:,}" for count in (point.sellers, point.buyers, point.bits)),
        point.circuit,
        f"{point.and_gates:,}",
        f"{point.bytes / 1e6:,.1f}",
        f"{point.clearing_seconds:.2f}",
        peak,
    ]


def _verdict(target: Target) -> list[str]:
    value = f"{target.value:,.0f}" if target.value >= 100 else f"{target.value:.3g}"
    measured = f"{value} {target.unit}".strip()
    if target.limit is None:
        return [target.measure, measured, "", "", target.detail]
    return [
        target.measure,
        measured,
        f"at {'least' if target.at_least else 'most'} {target.limit:,}",
        "met" if target.met else "MISSED",
        target.detail,
    ]


class Results(msgspec.Struct):
    machine: str
    repeats: int
    floors: Floors
    points: list[Point] = []
    targets: list[Target] = []

    def _of(self, experiment: str) -> list[Point]:
        return [point for point in self.points if point.experiment == experiment]

    def _phases(self) -> Table:
        """Tabulate the seconds that each phase took in each circuit's largest market."""
        largest = {p.circuit: p for p in sorted(self.points, key=lambda p: (p.buyers, p.sellers))}
        points = list(largest.values())
        headers = [f">{p.circuit}, {p.sellers:,} × {p.buyers:,}" for p in points]
        rows = [
            [phase, *(f"{point.phase_seconds[phase]:.3f}" for point in points)]
            for phase in points[0].phase_seconds
        ]
        return Table("Seconds by phase, at the auctioneer", ["Phase", *headers], rows)

    def tables(self) -> Iterator[Table]:
        headers = ">Sellers", ">Buyers", ">Bits", "Circuit", ">AND gates", ">MB", ">Seconds"
        for name, experiment in EXPERIMENTS.items():
            if points := self._of(name):
                yield Table(experiment.title, [*headers, ">Peak MB"], list(map(_row, points)))
        if self.points:
            yield self._phases()
        blocks, gates = self.floors.aes_blocks_per_second, self.floors.garbled_gates_per_second
        floors = [
            ["Copying 84 MB through uvloop's TLS streams", f"{self.floors.copy_seconds:.3f} s"],
            ["openssl speed, AES-128", f"{blocks / 1e6:.0f} M blocks/s" if blocks else "not found"],
            ["Garbling wide batches on one core", f"{gates / 1e6:.1f} M AND/s"],
        ]
        yield Table("Floors, in this run", ["Measure", ">Value"], floors)
        if self.targets:
            columns = ["Measure", "Measured", "Target", "Verdict", "Detail"]
            yield Table("Targets", columns, list(map(_verdict, self.targets)))

    def write(self, folder: Path) -> None:
        intro = f"# Benchmark\n\n{self.machine}. Markets for each point: {self.repeats}.\n"
        files = {
            "results.json": msgspec.json.format(msgspec.json.encode(self)) + b"\n",
            "results.md": "\n".join([intro, *(t.markdown() for t in self.tables())]).encode(),
        }
        for name, experiment in EXPERIMENTS.items():
            if (points := self._of(name)) and can_plot():
                from ppmcsa.bench.figures import draw

                files[f"{name}.png"] = draw(experiment, points)
        for name, content in files.items():
            write_durably(folder / name, content, public=True)
