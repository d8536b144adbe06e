"""The commands that copy a party's store, and put a copy back."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from ppmcsa.cli.options import FILE, config_option, say, warn
from ppmcsa.errors import InputError
from ppmcsa.text import plural

if TYPE_CHECKING:
    from ppmcsa.daemon.book import Book
    from ppmcsa.daemon.keyring import Keyring
    from ppmcsa.deployment.home import Home

_party_config = config_option("The auctioneer's or the agent's config.toml.")
_FORGOTTEN = {
    "auctioneer": "auctions, enrolments and revocations since the backup are gone; repeat them",
    "agent": "the agent has forgotten the names that it signed since the backup",
}


def _party(config: Path) -> tuple["Home", type["Book"], "Keyring"]:
    from ppmcsa.agent.store import AgentStore
    from ppmcsa.auctioneer.store import AuctioneerStore
    from ppmcsa.daemon.keyring import Keyring
    from ppmcsa.deployment.home import Home

    home = Home(config)
    if home.role == "agent":
        return home, AgentStore, Keyring(home.folder, "agent")
    if home.role == "auctioneer":
        return home, AuctioneerStore, Keyring(home.folder, "auctioneer")
    raise InputError(f"the {home.role} has no store; give the auctioneer's or the agent's config")


@click.command()
@click.argument("file", type=FILE)
@_party_config
def backup(file: Path, config: Path) -> None:
    """Copy a party's store to FILE, while its daemon runs.

    The copy holds no sealing key and no private key; back up the folder keys/ yourself.
    """
    from ppmcsa.daemon.backup import back_up

    home, kind, _ = _party(config)
    back_up(home, kind, file)
    say(f"Wrote the {home.role}'s store to {file}")


@click.command()
@click.argument("file", type=FILE)
@_party_config
def restore(file: Path, config: Path) -> None:
    """Put a backup in place, while the daemon is stopped.

    Auctions that were live in the backup are cancelled, since their later receipts are gone.
    """
    import asyncio

    from ppmcsa.daemon import backup

    home, kind, keyring = _party(config)
    cancelled, forgotten, replaced = asyncio.run(backup.restore(home, kind, keyring, file))
    say(f"Restored the {home.role}'s store from {file}, and erased its sealing keys.")
    for name in cancelled:
        say(f"Auction {name} was live in the backup and is cancelled; an outcome may exist.")
    if forgotten:
        later = plural(forgotten, "auction")
        say(f"The backup lacks {later} that had been locked since; an outcome may exist.")
    if replaced:
        say(f"The store that was here is in {replaced}")
    warn(_FORGOTTEN[home.role])


COMMANDS = [backup, restore]
