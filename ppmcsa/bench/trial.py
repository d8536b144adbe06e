"""One timed clearing on the real daemons, checked against the plain mechanism."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import msgspec

from ppmcsa.addresses import split_address
from ppmcsa.bench.relay import Link, delaying_relay
from ppmcsa.client.operator.api import Operator
from ppmcsa.errors import VerificationError
from ppmcsa.link.requests import AuctionStatus
from ppmcsa.market.mechanism import clear_plainly
from ppmcsa.market.outcome import Outcome, Stats
from ppmcsa.market.types import Market, Parameters
from ppmcsa.market.workload import generate_market
from ppmcsa.protocol.announcement import Terms
from ppmcsa.runner.cluster import Cluster, throwaway_cluster
from ppmcsa.runner.private import hold_auction, never_retry


class Case(msgspec.Struct, frozen=True):
    sellers: int
    buyers: int
    circuit: str = "search"
    bits: int = 16
    seed: int = 0
    security: str = "semi-honest"
    mechanism: str = "true-mcsa"

    def __str__(self) -> str:
        return (
            f"{self.sellers:,} × {self.buyers:,}, {self.bits} bits, {self.circuit}, {self.security}"
        )

    def market(self) -> Market:
        return generate_market(self.sellers, self.buyers, seed=self.seed)

    def terms(self) -> Terms:
        name = "-".join(map(str, msgspec.structs.astuple(self)))
        parameters = Parameters(bits=self.bits, mechanism=self.mechanism)
        return Terms(
            auction=name, parameters=parameters, circuit=self.circuit, security=self.security
        )


class Trial(msgspec.Struct, frozen=True):
    case: Case
    stats: Stats
    peak_bytes: dict[str, int]
    """This has each daemon's peak resident size in the trial. It is empty without /proc."""


def check_outcome(outcome: Outcome, market: Market) -> None:
    plain = clear_plainly(market, outcome.parameters, draw=outcome.draw, name=outcome.auction)
    private_only = dict.fromkeys(("announcement", "counted", "signatures", "stats"))
    modes = {"security": plain.security, "publish": plain.publish}
    if msgspec.structs.replace(outcome, **private_only, **modes) != plain:
        raise VerificationError("the private outcome differs from the plain one; this is a bug")


def _reset_peaks(cluster: Cluster) -> None:
    """Reset each daemon's peak memory: on Linux, 5 in `clear_refs` sets it to the present size."""
    for process in cluster.processes.values():
        with suppress(FileNotFoundError):
            Path(f"/proc/{process.pid}/clear_refs").write_text("5")


def _peak_bytes(cluster: Cluster) -> dict[str, int]:
    peaks: dict[str, int] = {}
    for role, process in cluster.processes.items():
        status = Path(f"/proc/{process.pid}/status")
        if status.exists() and (found := re.search(r"VmHWM:\s*(\d+) kB", status.read_text())):
            peaks[role] = 1024 * int(found[1])
    return peaks


@contextmanager
def fresh_daemons(kernel: str | None = None, link: Link | None = None) -> Iterator[Cluster]:
    """Start throwaway daemons. With a `link`, the parties talk through a relay that imitates it."""
    with ExitStack() as held:
        cluster = held.enter_context(throwaway_cluster())
        if link:
            auctioneer = cluster.homes["auctioneer"]
            agent = split_address(auctioneer.address_of("agent"))
            port = held.enter_context(delaying_relay(agent, link))
            with auctioneer.config_path.open("a") as config:
                config.write(f'[addresses]\nagent = "127.0.0.1:{port}"\n')
        cluster.start(environment={**os.environ, "PPMCSA_KERNEL": kernel} if kernel else None)
        yield cluster


class _Restarting(Operator):
    """An operator that restarts the daemons just before the close, so that nothing is prepared."""

    cluster: Cluster

    def close(
        self,
        auction: str,
        watch: Callable[[AuctionStatus], None] = lambda status: None,
        timeout: float | None = None,
    ) -> Outcome:
        self.cluster.stop()
        self.cluster.start()
        return super().close(auction, watch, timeout)


def trial_on(cluster: Cluster, case: Case, restart: bool = False) -> Trial:
    market, operator = case.market(), Operator(cluster.operator_config, restart_seconds=0)
    if restart:
        operator = _Restarting(cluster.operator_config, restart_seconds=0)
        operator.cluster = cluster
    _reset_peaks(cluster)
    outcome = hold_auction(operator, market, case.terms(), on_failed_attempt=never_retry)
    check_outcome(outcome, market)
    assert outcome.stats
    return Trial(case, outcome.stats, _peak_bytes(cluster))


def run_trial(
    case: Case, kernel: str | None = None, link: Link | None = None, restart: bool = False
) -> Trial:
    with fresh_daemons(kernel, link) as cluster:
        return trial_on(cluster, case, restart)
