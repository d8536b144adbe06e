"""All four roles on one machine's loopback, already introduced to each other."""

from collections.abc import Sequence
from pathlib import Path

from ppmcsa.deployment.config import Role
from ppmcsa.deployment.home import PEERS, Home
from ppmcsa.errors import InputError
from ppmcsa.files import write_durably

DAEMONS: tuple[Role, ...] = ("gateway", "auctioneer", "agent")
PORTS = 2 * len(DAEMONS)


def make_testbed(folder: Path, ports: Sequence[int]) -> dict[Role, Home]:
    """Make each role's folder. `ports` has three in the order of `DAEMONS`, then their monitors."""
    for name in (*PEERS, "market.toml"):
        if (folder / name).exists():
            raise InputError(f"{folder / name} exists already; choose another folder")
    homes: dict[Role, Home] = {"operator": Home.create(folder / "operator", "operator")}
    for role, port, monitor in zip(DAEMONS, ports, ports[len(DAEMONS) :], strict=False):
        address = f"127.0.0.1:{port}"
        homes[role] = Home.create(
            folder / role,
            role,
            address=address,
            listen=address,
            monitor=f"127.0.0.1:{monitor}",
            hosts=["localhost"],
        )
    for role, home in homes.items():
        for peer in PEERS[role]:
            home.trust(homes[peer].card)
    write_durably(folder / "market.toml", homes["operator"].market_toml(), public=True)
    return homes
