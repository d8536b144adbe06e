"""Options that several commands share."""

import os
from collections.abc import Callable, Sequence
from functools import reduce, wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ppmcsa.choices import (
    BIDDING_RULES,
    CIRCUITS,
    GMAX_WARNING,
    GROUPINGS,
    MECHANISMS,
    PUBLICATIONS,
    SECURITY_MODES,
)
from ppmcsa.errors import InputError
from ppmcsa.files import check_replaceable
from ppmcsa.text import printable

if TYPE_CHECKING:
    from ppmcsa.agent.desk import Desk
    from ppmcsa.client.operator import Operator
    from ppmcsa.market.types import Parameters

Command = Callable[..., None]
_SUFFIXES = (".html", ".csv")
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
either_config = config_option("The operator's config.toml, or the agent's.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
market_option = click.option("--market", type=FILE, required=True, help="The public market.toml.")


def connect(config: Path) -> "Operator":
    from ppmcsa.client.operator import Operator

    return Operator(config)


def either_party(config: Path) -> "Operator | Desk":
    from ppmcsa.deployment.home import Home

    if (home := Home(config)).role == "agent":
        from ppmcsa.agent.desk import Desk

        return Desk(home)
    if home.role != "operator":
        raise InputError(
            f"{config} is the {home.role}'s config; give the operator's or the agent's"
        )
    return connect(config)


def check_output(path: Path, suffix: str) -> None:
    """Refuse before the work is done, and never overwrite a key by a slip."""
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: its folder is missing or read-only")
    check_replaceable(path)
    if path.suffix.lower() != suffix and (path.exists() or path.suffix.lower() in _SUFFIXES):
        raise InputError(f"will not write to {path}; choose a file that ends in {suffix}")


def check_outputs(page: Path | None, tables: Sequence[Path | None], *inputs: Path) -> None:
    taken = {path.resolve() for path in inputs}
    for path, suffix in ((page, ".html"), *((table, ".csv") for table in tables)):
        if path is None:
            continue
        if path.resolve() in taken:
            raise InputError(f"{path} is named twice and would be overwritten; choose another file")
        taken.add(path.resolve())
        check_output(path, suffix)


def stacked(*options: Callable[[Command], Command]) -> Callable[[Command], Command]:
    """One decorator for all, which `--help` lists in this order."""
    return lambda command: reduce(lambda made, option: option(made), reversed(options), command)


market_options = stacked(
    click.option("--radius", default=400.0, help="Buyers nearer than this many metres conflict."),
    click.option("--bits", default=16, help="Bits in a price, 4 to 32."),
    click.option("--max-channels", default=10, help="The most that a buyer may want, 1 to 64."),
    click.option("--decimals", default=0, help="Decimals in a price: 2 for cents."),
    click.option(
        "--grouping",
        type=click.Choice(GROUPINGS),
        default=GROUPINGS[0],
        help="How the conflict graph is coloured.",
    ),
    click.option("--max-offer", default=10_000, help="The most channels that a seller may offer."),
)
_rule_options = stacked(
    click.option(
        "--bidding",
        type=click.Choice(BIDDING_RULES),
        default=BIDDING_RULES[0],
        help="How True-MCSA prices a group. Under gmax a false bid can pay.",
    ),
    click.option("--reserve", metavar="PRICE", help="The least that a buyer pays for a channel."),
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
        help="All give one outcome. The last two are the paper's: far larger, and for True-MCSA.",
    ),
    click.option("--draw", help="Public text that breaks ties. Tossed after the close if absent."),
)


def reserve_of(text: str, parameters: "Parameters") -> int:
    from ppmcsa.tables import numbers

    try:
        return numbers.price(text, parameters)
    except InputError as fault:
        raise InputError(f"--reserve: {fault}") from None


def _parameters(given: dict[str, Any]) -> "Parameters":
    from ppmcsa.market.types import Parameters

    reserve = given.pop("reserve")
    chosen = {name: given.pop(name) for name in Parameters.__struct_fields__ if name != "reserve"}
    parameters = Parameters(**chosen)
    if parameters.bidding == "gmax":
        warn(GMAX_WARNING)
    if reserve is None:
        return parameters
    return Parameters(**chosen, reserve=reserve_of(reserve, parameters))


def auction_options(*, real: bool = False) -> Callable[[Command], Command]:
    """The command gets `terms`, whose name, kind of location and deadline it may replace.

    If `real`, the defaults are a real market's, as far as the other options allow: an active clock.
    """
    choices = stacked(
        click.option(
            "--mechanism",
            type=click.Choice(MECHANISMS),
            default=None if real else "true-mcsa",
            show_default="clock" if real else True,
            help="The clock trades with few sellers too. `ppmcsa compare` tries both.",
        ),
        click.option(
            "--security",
            type=click.Choice(SECURITY_MODES),
            default=None if real else "semi-honest",
            show_default="active" if real else True,
            help="An active auction holds even if one party cheats, at twice the traffic.",
        ),
    )

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_terms(**given: Any) -> None:
            from ppmcsa.protocol.announcement import Terms

            papers = given["bidding"] != "mmin" or given["circuit"] != "search"
            given["mechanism"] = given["mechanism"] or ("true-mcsa" if papers else "clock")
            parameters = _parameters(given)
            chosen = {name: given.pop(name) for name in ("circuit", "draw", "security", "publish")}
            safest = "active" if parameters.grouping == "largest-first" else "semi-honest"
            chosen["security"] = chosen["security"] or safest
            command(terms=Terms(auction="local", parameters=parameters, **chosen), **given)

        return stacked(choices, market_options, _rule_options)(with_terms)

    return decorate
