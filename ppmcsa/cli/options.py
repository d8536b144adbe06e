"""Options that several commands share."""

import os
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ppmcsa.choices import (
    BIDDING_RULES,
    CIRCUITS,
    GMAX_WARNING,
    GROUPINGS,
    PUBLICATIONS,
    SECURITY_MODES,
)
from ppmcsa.errors import InputError
from ppmcsa.text import printable

if TYPE_CHECKING:
    from ppmcsa.client.operator import Operator
    from ppmcsa.market.types import Parameters

Command = Callable[..., None]
FILE = click.Path(dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def say(message: str) -> None:
    click.echo(printable(message))


def config_option(whose: str, required: bool = True) -> Callable[[Command], Command]:
    # PPMCSA_CONFIG stands in only where a config is required: it must not redirect `run` unasked.
    variable = "PPMCSA_CONFIG" if required else None
    return click.option(
        "--config", type=FILE, required=required, envvar=variable, show_envvar=required, help=whose
    )


operator_config = config_option("The operator's config.toml.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
market_option = click.option("--market", type=FILE, required=True, help="The public market.toml.")


def connect(config: Path) -> "Operator":
    from ppmcsa.client.operator import Operator

    return Operator(config)


def check_outputs(page: Path | None, csv: Path | None, *inputs: Path) -> None:
    """Refuse before the work is done, and never overwrite a key or an input by a slip."""
    taken = {path.resolve() for path in inputs}
    for path, suffix, other in ((page, ".html", ".csv"), (csv, ".csv", ".html")):
        if path is None:
            continue
        if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: its folder is missing or read-only")
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice and would be overwritten; choose another file")
        taken.add(path.resolve())
        expected = path.suffix.lower() == suffix and (path.is_file() or not path.exists())
        if not expected and (path.exists() or path.suffix.lower() == other):
            raise InputError(f"will not write to {path}; choose a file that ends in {suffix}")


_AUCTION_OPTIONS = (
    click.option("--radius", default=400.0, help="Buyers nearer than this many metres conflict."),
    click.option("--bits", default=16, help="Bits in a price, 4 to 32."),
    click.option("--max-channels", default=10, help="The most that a buyer may want, 1 to 64."),
    click.option("--decimals", default=0, help="Decimals in a price: 2 for cents."),
    click.option(
        "--bidding",
        type=click.Choice(BIDDING_RULES),
        default=BIDDING_RULES[0],
        help="How a group's price is set. Under gmax a false bid can pay.",
    ),
    click.option(
        "--grouping",
        type=click.Choice(GROUPINGS),
        default=GROUPINGS[0],
        help="How the conflict graph is coloured.",
    ),
    click.option("--reserve", metavar="PRICE", help="The least that a buyer pays for a channel."),
    click.option("--max-offer", default=10_000, help="The most channels that a seller may offer."),
    click.option(
        "--publish",
        type=click.Choice(PUBLICATIONS),
        default="all",
        help="With totals, only the operator gets the whole outcome, and a bidder its own line.",
    ),
    click.option(
        "--circuit",
        type=click.Choice(CIRCUITS),
        default=CIRCUITS[0],
        help="All give one outcome. The last two are the paper's, and far larger.",
    ),
    click.option("--draw", help="Public text that breaks ties. Tossed after the close if absent."),
)


def _parameters(given: dict[str, Any]) -> "Parameters":
    from ppmcsa.market.types import Parameters
    from ppmcsa.tables import numbers

    reserve = given.pop("reserve")
    chosen = {name: given.pop(name) for name in Parameters.__struct_fields__ if name != "reserve"}
    parameters = Parameters(**chosen)
    if parameters.bidding == "gmax":
        warn(GMAX_WARNING)
    if reserve is None:
        return parameters
    try:
        return Parameters(**chosen, reserve=numbers.price(reserve, parameters))
    except InputError as fault:
        raise InputError(f"--reserve: {fault}") from None


def auction_options(security: str | None = "semi-honest") -> Callable[[Command], Command]:
    """The command gets `terms`, whose name, kind of location and deadline it may replace.

    With no default for `security`, an auction is active if its grouping allows that.
    """
    security_option = click.option(
        "--security",
        type=click.Choice(SECURITY_MODES),
        default=security,
        show_default=True if security else "active",
        help="An active auction holds even if one party cheats, at twice the traffic.",
    )

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_terms(**given: Any) -> None:
            from ppmcsa.protocol.announcement import Terms

            parameters = _parameters(given)
            chosen = {name: given.pop(name) for name in ("circuit", "draw", "security", "publish")}
            safest = "active" if parameters.grouping == "largest-first" else "semi-honest"
            chosen["security"] = chosen["security"] or safest
            command(terms=Terms(auction="local", parameters=parameters, **chosen), **given)

        decorated: Command = with_terms
        for option in reversed((security_option, *_AUCTION_OPTIONS)):
            decorated = option(decorated)
        return decorated

    return decorate
