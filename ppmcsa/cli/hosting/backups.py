"""The commands that copy a party's store, and put a copy back."""

import sys
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ppmcsa.cli.options.basic import FILE, config_option, say, warn
from ppmcsa.errors import Error, InputError
from ppmcsa.text import plural, some_of

if TYPE_CHECKING:
    from ppmcsa.deployment.home import Home
    from ppmcsa.storage.backup import Losses
    from ppmcsa.storage.book import Book
    from ppmcsa.storage.keyring import Keyring

_party_config = config_option("The auctioneer's or the agent's config.toml.")
_FORGOTTEN = {
    "auctioneer": "enrolments and revocations since the backup are gone; repeat them",
    "agent": "the agent has forgotten the names that it signed since the backup with no outcome",
}


def _party(config: Path) -> tuple["Home", type["Book"], "Keyring"]:
    from ppmcsa.agent.store import AgentStore
    from ppmcsa.auctioneer.store import AuctioneerStore
    from ppmcsa.deployment.home import Home
    from ppmcsa.storage.keyring import Keyring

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
    from ppmcsa.storage.backup import back_up

    home, kind, _ = _party(config)
    back_up(home, kind, file)
    say(f"Wrote the {home.role}'s store to {file}")


def _confirm(losses: "Losses", *, peer: str, yes: bool) -> None:
    for names, what in (
        (losses.live, "These live auctions will end with no outcome"),
        (losses.outcomes, "The backup lacks the outcomes of"),
        (losses.enrolled, "The backup lacks the enrolments of"),
    ):
        if names:
            say(f"{what}: {some_of(sorted(names), 50)}")
    if not losses.is_known:
        say("There is no readable store here, so what else the backup lacks is not known.")
    if losses.outcomes or not losses.is_known:
        say(
            f"An outcome comes back from the {peer} if both parties run 0.3 or later, the {peer} "
            "has had its copy, and no key was replaced since. No other can come back."
        )
    if not yes and sys.stdin.isatty() and not click.confirm("Restore?", err=True):
        raise Error("nothing was changed")


@click.command()
@click.argument("file", type=FILE)
@_party_config
@click.option("--yes", is_flag=True, help="Do not ask first, as it does on a terminal.")
@click.option(
    "--replaced-keys", is_flag=True, help="The backup is from before this party's new keys."
)
def restore(file: Path, config: Path, yes: bool, replaced_keys: bool) -> None:
    """Put a backup in place, while the daemon is stopped.

    It lists what will be dropped first. Live auctions are cancelled, since their later receipts are
    gone. Outcomes since the backup come back from the other party.
    """
    import asyncio

    from ppmcsa.storage import backup

    home, kind, keyring = _party(config)
    confirm = partial(
        _confirm, peer="agent" if home.role == "auctioneer" else "auctioneer", yes=yes
    )
    restoring = backup.restore(home, kind, keyring, file, confirm, replaced_keys)
    cancelled, forgotten, replaced = asyncio.run(restoring)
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
