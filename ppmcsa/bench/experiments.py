"""The four experiments of the paper's performance evaluation, with `search` beside its circuits."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import product
from statistics import fmean
from typing import Literal

import msgspec

from ppmcsa.bench.trial import Case, Trial, fresh_daemons, run_trial, trial_on


@dataclass(frozen=True)
class Experiment:
    title: str
    varies: Literal["sellers", "buyers", "bits"]
    sellers: Sequence[int]
    buyers: Sequence[int]
    circuits: Sequence[str]
    bits: Sequence[int] = (16,)

    def cases(self, quick: bool) -> Iterator[Case]:
        """Yield the cases to run. `quick` keeps only the two ends of the largest series."""
        axes = {"sellers": self.sellers, "buyers": self.buyers, "bits": self.bits}
        if quick:
            axes = {
                name: [values[0], values[-1]] if name == self.varies else values[-1:]
                for name, values in axes.items()
            }
        for sellers, buyers, bits in product(*axes.values()):
            yield from (Case(sellers, buyers, circuit, bits) for circuit in self.circuits)


_ALL, _FAST = ("original", "improved", "search"), ("improved", "search")
EXPERIMENTS = {
    "sellers": Experiment("Sellers vary", "sellers", range(50, 101, 10), (500, 600), _ALL),
    "buyers": Experiment("Buyers vary", "buyers", (100, 110), range(200, 601, 100), _ALL),
    "bits": Experiment("Bit length varies", "bits", (80,), (500,), _FAST, range(10, 21, 2)),
    "large": Experiment("Large markets", "buyers", (300, 400, 500), range(1500, 3501, 500), _FAST),
}


class Point(msgspec.Struct, frozen=True):
    """The measurements of one case, as means over one market for each seed."""

    experiment: str
    sellers: int
    buyers: int
    bits: int
    circuit: str
    and_gates: int
    bytes: int
    clearing_seconds: float
    phase_seconds: dict[str, float]
    peak_bytes: dict[str, int]
    """Each daemon's peak memory is the largest over the seeds, not the mean."""


def _point(experiment: str, trials: Sequence[Trial]) -> Point:
    case, stats = trials[0].case, [trial.stats for trial in trials]
    return Point(
        experiment,
        case.sellers,
        case.buyers,
        case.bits,
        case.circuit,
        and_gates=round(fmean(s.and_gates for s in stats)),
        bytes=round(fmean(s.bytes for s in stats)),
        clearing_seconds=round(fmean(s.clearing_seconds for s in stats), 4),
        phase_seconds={
            same[0].name: round(fmean(phase.seconds for phase in same), 4)
            for same in zip(*(s.phases for s in stats), strict=True)
        },
        peak_bytes={role: max(t.peak_bytes[role] for t in trials) for role in trials[0].peak_bytes},
    )


def run_experiments(
    names: Sequence[str], quick: bool, repeats: int, announce: Callable[[str], None]
) -> Iterator[Point]:
    """Measure each case. With `quick` all markets share daemons; otherwise each gets new ones."""
    cases = [(name, case) for name in names for case in EXPERIMENTS[name].cases(quick)]
    with ExitStack() as held:
        run: Callable[[Case], Trial] = run_trial
        if quick and cases:
            run = partial(trial_on, held.enter_context(fresh_daemons()))
        for number, (name, case) in enumerate(cases, start=1):
            announce(f"{number} of {len(cases)}, {EXPERIMENTS[name].title.lower()}: {case}")
            seeded = (msgspec.structs.replace(case, seed=seed) for seed in range(repeats))
            yield _point(name, [run(each) for each in seeded])
