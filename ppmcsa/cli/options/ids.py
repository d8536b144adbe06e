"""What the commands on bidders share: the key file, the choice of ids, and ids that look alike."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ppmcsa.cli.options.basic import FILE, Command, config_option, warn
from ppmcsa.cli.options.tables import table_options
from ppmcsa.text import likeness, plural, some_of

if TYPE_CHECKING:
    from ppmcsa.client.bidder.api import Bidder

_WARNINGS_SHOWN = 10

bidder_config = config_option("The file that `ppmcsa keygen` wrote.")
Choice = Callable[["Bidder"], list[str] | None]
"""This function returns the ids that the user named, or None for all of the key's."""


def choice_of_ids(command: Command) -> Command:
    """Add --id and --from to a command, which gets them as `choose`, a `Choice`."""

    @click.option("--id", "ids", metavar="ID", multiple=True, help="Only this id. May be repeated.")
    @click.option("--from", "table", type=FILE, metavar="TABLE", help="Only this table's ids.")
    @table_options
    @wraps(command)
    def with_choice(
        ids: tuple[str, ...], table: Path | None, reading: dict[str, Any], **given: Any
    ) -> None:
        def choose(bidder: "Bidder") -> list[str] | None:
            if not table:
                return list(ids) or None
            from ppmcsa.tables.kinds.roster import read_ids

            return [*ids, *read_ids(table, warn, bytes.fromhex(bidder.public_key), **reading)]

        command(choose=choose, **given)

    return with_choice


def load_bidder(config: Path, **required: bool) -> "Bidder":
    from ppmcsa.client.bidder.api import Bidder
    from ppmcsa.files import others_can_read

    bidder = Bidder(config, **required)
    if others_can_read(config):
        warn(f"others can read your private key; run `chmod 600 {config}`")
    return bidder


def warn_of_lookalikes(ids: Collection[str], enrolled: Iterable[str] = ()) -> None:
    """Warn of ids that look like each other, or like an enrolled one."""
    alike = defaultdict(list)
    for bidder in ids:
        alike[likeness(bidder)].append(f"'{bidder}'")
    for bidder in enrolled:
        if bidder not in ids and (names := alike.get(likeness(bidder))):
            names.append(f"the enrolled '{bidder}'")
    found = [names for names in alike.values() if len(names) > 1]
    for first, *others in found[:_WARNINGS_SHOWN]:
        warn(
            f"{first} differs from {some_of(others)} only by case, Unicode form or invisible "
            "characters; each is a bidder of its own"
        )
    if rest := found[_WARNINGS_SHOWN:]:
        warn(f"and so for {plural(len(rest), 'more id')}")
