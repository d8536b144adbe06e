"""The operator's commands on bidders."""

import re
from pathlib import Path

import click

from ppmcsa.cli.options import connect, operator_config, say
from ppmcsa.errors import InputError


@click.command()
@click.argument("bidder", metavar="ID")
@click.argument("public_key")
@operator_config
def enrol(bidder: str, public_key: str, config: Path) -> None:
    """Let a bidder take part, with the key that its `keygen` printed."""
    if not re.fullmatch("[0-9a-fA-F]{64}", public_key.strip()):
        raise InputError("a public key is the 64 hexadecimal digits that `ppmcsa keygen` printed")
    connect(config).enrol(bidder, bytes.fromhex(public_key))
    say(f"Enrolled {bidder}.")


@click.command()
@click.argument("bidder", metavar="ID")
@operator_config
def revoke(bidder: str, config: Path) -> None:
    """Refuse a bidder's later messages.

    What has a receipt still counts.
    """
    connect(config).revoke(bidder)
    say(f"Revoked {bidder}. What has a receipt still counts.")


COMMANDS = [enrol, revoke]
