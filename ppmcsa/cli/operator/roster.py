"""The operator's commands on bidders."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ppmcsa.cli.options.basic import FILE, connect, json_option, operator_config, say, warn
from ppmcsa.cli.options.ids import warn_of_lookalikes
from ppmcsa.cli.options.once import OnceEach
from ppmcsa.cli.options.tables import table_options
from ppmcsa.errors import Error, InputError, LinkError
from ppmcsa.text import listing, plural, some_of, utc

if TYPE_CHECKING:
    from ppmcsa.client.operator.api import Operator
    from ppmcsa.link.requests import Enrolled, Revoked


def _public_key(given: str) -> bytes:
    from ppmcsa.protocol.signing import check_public_key

    if not re.fullmatch("[0-9a-fA-F]{64}", given.strip()):
        raise InputError("a public key is the 64 hexadecimal digits that `ppmcsa keygen` printed")
    key = bytes.fromhex(given.strip())
    check_public_key(key)
    return key


def _warn_of_slips(keys: Mapping[str, bytes], before: list["Enrolled"]) -> None:
    warn_of_lookalikes(keys, (each.id for each in before))
    if back := [each.id for each in before if each.revoked and keys.get(each.id) == each.key]:
        warn(f"revoked before, and now enrolled with the same key again: {some_of(back)}")


def _enrolled(operator: "Operator") -> list["Enrolled"]:
    try:
        return operator.bidders()
    except LinkError:
        raise
    except Error:  # An older auctioneer enrols, but cannot list.
        return []


def _enrol_one(config: Path, bidder: str, key: bytes) -> None:
    operator = connect(config)
    before = _enrolled(operator)
    operator.enrol(bidder, key)
    say(f"Enrolled {bidder}.")
    _warn_of_slips({bidder: key}, before)


def _enrol_table(config: Path, table: Path, key: bytes | None, reading: dict[str, Any]) -> None:
    from ppmcsa.cli.display import showing_progress
    from ppmcsa.protocol.signing import check_public_key
    from ppmcsa.tables.kinds.roster import read_roster

    operator = connect(config)
    with showing_progress(animate=False) as show:
        show(f"check {table}", None)
        keys = read_roster(table, key, warn, check_key=check_public_key, **reading)
        if not keys:
            raise InputError(f"{table} holds no id, so nobody was enrolled")
        show(f"enrol {plural(len(keys), 'id')}", None)
        before = _enrolled(operator)
        operator.enrol_all(keys)
    same = sum(keys.get(each.id) == each.key and not each.revoked for each in before)
    say(f"Enrolled {plural(len(keys), 'id')}{f', {same:,} of them already' if same else ''}.")
    _warn_of_slips(keys, before)


@click.command(cls=OnceEach)
@click.argument("bidder", metavar="[ID", required=False)
@click.argument("public_key", metavar="PUBLIC_KEY]", required=False)
@click.option(
    "--from", "table", type=FILE, metavar="TABLE", help="Enrol every row: columns id and key."
)
@click.option("--key", metavar="PUBLIC_KEY", help="With --from: one key for all, and no column.")
@table_options
@operator_config
def enrol(
    bidder: str | None,
    public_key: str | None,
    table: Path | None,
    key: str | None,
    reading: dict[str, Any],
    config: Path,
) -> None:
    """Let a bidder take part, with the key that its `keygen` printed.

    A table goes in whole or not at all, and may be enrolled again.
    """
    if table and bidder is None:
        _enrol_table(config, table, None if key is None else _public_key(key), reading)
    elif bidder is not None and public_key is not None and not table and key is None:
        _enrol_one(config, bidder, _public_key(public_key))
    else:
        raise click.UsageError("give either ID PUBLIC_KEY, or --from TABLE [--key PUBLIC_KEY]")


def _tell_what_stands(revoked: "Revoked") -> None:
    for each in revoked.still_in:
        name, status = each.status.terms.auction, each.status
        remedy = f"To be rid of it, run `ppmcsa auction cancel {name}` and open another auction"
        if status.state != "open":
            who = "Bidding has closed, so nobody can withdraw it"
        elif status.terms.active:
            who = (
                "Only the revoked key could withdraw it, and a new key counts from the next auction"
            )
        else:
            who = "Enrolled with a new key, the id can replace or withdraw it until the close"
        warn(f"in auction {name}, what {some_of(each.bidders)} sent still counts. {who}. {remedy}")
    if not revoked.still_in:
        say("Nothing of that stands in a live auction.")


@click.command(cls=OnceEach)
@click.argument("bidder", metavar="[ID]", required=False)
@click.option("--key", metavar="PUBLIC_KEY", help="Every id that is enrolled with this key.")
@click.option("--from", "table", type=FILE, metavar="TABLE", help="Every id in this table.")
@table_options
@operator_config
def revoke(
    bidder: str | None, key: str | None, table: Path | None, reading: dict[str, Any], config: Path
) -> None:
    """Refuse a bidder's later messages.

    What has a receipt still counts, and the command says where. All the ids are revoked, or none.
    """
    from ppmcsa.tables.kinds.roster import read_ids

    if [bidder, key, table].count(None) != 2:
        raise click.UsageError("give one of ID, --key PUBLIC_KEY and --from TABLE")
    operator = connect(config)
    if bidder is not None:
        revoked = operator.revoke(bidder)
    elif table:
        revoked = operator.revoke_all(read_ids(table, warn, **reading))
    else:
        revoked = operator.revoke_all([], _public_key(key or ""))
    if not revoked:
        say(f"Revoked {bidder}. What has a receipt still counts; a newer auctioneer says where.")
        return
    say(f"Revoked {some_of(revoked.bidders)}. What has a receipt still counts.")
    _tell_what_stands(revoked)


@click.command(cls=OnceEach)
@operator_config
@json_option
def bidders(config: Path, as_json: bool) -> None:
    """List the enrolled ids, with their keys and since when."""
    found = connect(config).bidders()
    if as_json:
        from msgspec.structs import asdict

        from ppmcsa.cli.display import print_json

        print_json({"bidders": [asdict(each) | {"key": each.key.hex()} for each in found]})
    elif not found:
        say("Nobody is enrolled.")
    else:
        rows = (
            (
                b.id,
                "revoked" if b.revoked else "enrolled",
                b.key.hex(),
                *(utc(at) if at else "" for at in (b.enrolled_at, b.revoked_at)),
            )
            for b in found
        )
        click.echo(listing(("Id", "State", "Key", "Enrolled", "Revoked"), rows))


COMMANDS: list[click.Command] = [enrol, revoke, bidders]
