"""The options that make an auction's terms. The command line overrules a terms file."""

from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from ppmcsa.choices import (
    BIDDING_RULES,
    CIRCUITS,
    GMAX_WARNING,
    GROUPINGS,
    MECHANISMS,
    PUBLICATIONS,
    SECURITY_MODES,
)
from ppmcsa.cli.options.basic import FILE_OR_STREAM, Command, source, stacked, warn
from ppmcsa.errors import InputError

if TYPE_CHECKING:
    from ppmcsa.client.operator.terms_file import Options

SAMPLES = Path(__file__).parents[2] / "samples"
_DEADLINE = "closes_in", "closes_at"

terms_option = click.option(
    "--terms",
    "file",
    type=FILE_OR_STREAM,
    callback=lambda _, __, path: path and source(path),
    help="A TOML file with any of these options, and the lot.",
)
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
        "--mechanism",
        type=click.Choice(MECHANISMS),
        default="true-mcsa",
        help="The clock trades with few sellers too. `ppmcsa compare` tries both.",
    ),
    click.option(
        "--security",
        type=click.Choice(SECURITY_MODES),
        default="semi-honest",
        help="An active auction holds even if one party cheats, at twice the traffic.",
    ),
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
_opening_options = stacked(
    click.option("--closes-in", metavar="10m", help="Close after this long: s, m, h, d or never."),
    click.option("--closes-at", metavar="TIME", help="Close at this ISO 8601 time."),
    click.option("--geographic/--no-geographic", help="Locations are LAT,LON, not X,Y in metres."),
    click.option("--vetted/--no-vetted", help="The agent admits only the bidders on its roster."),
)
_NAMES = [
    "radius",
    "bits",
    "max_channels",
    "decimals",
    "grouping",
    "max_offer",
    "mechanism",
    "security",
    "bidding",
    "reserve",
    "publish",
    "circuit",
    "draw",
    "closes_in",
    "closes_at",
    "geographic",
    "vetted",
]


def typed(given: dict[str, Any]) -> "Options":
    """Takes the auction's options out of a command's, and returns those that the user gave."""
    origin = click.get_current_context().get_parameter_source
    options = {name: given.pop(name) for name in _NAMES if name in given}
    return {
        name: value for name, value in options.items() if origin(name) != ParameterSource.DEFAULT
    }


def _give_way(sample: "Options", chosen: "Options") -> None:
    """The sample's terms are only defaults, so none of them may make an option fail."""
    if chosen.get("bidding", "mmin") != "mmin" or chosen.get("circuit", "search") != "search":
        del sample["mechanism"]
    if chosen.get("grouping", GROUPINGS[0]) != GROUPINGS[0]:
        del sample["security"]
    if chosen.keys() & {"bits", "decimals"}:
        del sample["bits"], sample["decimals"]
    sample["vetted"] = (sample | chosen).get("security") == "active"


def auction_options(*, opening: bool = False, sample: bool = False) -> Callable[[Command], Command]:
    """The command gets `terms`. Unless it is `opening` them to others, they have no deadline."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_terms(file: Path | None, **given: Any) -> None:
            from ppmcsa.client.operator.terms_file import read_options, to_terms
            from ppmcsa.tables.cells.numbers import look_like_degrees

            chosen, filed = typed(given), read_options(file) if file else {}
            if sample and not file:
                _give_way(filed := read_options(SAMPLES / "terms.toml"), chosen)
            if not opening or chosen.keys() & set(_DEADLINE):
                filed = {key: value for key, value in filed.items() if key not in _DEADLINE}
            if not opening and chosen.get("security") == "semi-honest":
                filed.pop("vetted", None)  # Such a command has no --no-vetted.
            try:
                terms = to_terms(filed | chosen, given.pop("name") if opening else "local", warn)
            except InputError as fault:
                raise InputError(f"with the terms in {file}: {fault}" if file else fault) from None
            if terms.parameters.bidding == "gmax":
                warn(GMAX_WARNING)
            corners = opening and not terms.geographic and terms.lot and terms.lot.corners
            if corners and look_like_degrees([*corners[0], *corners[1]]):
                warn("lot.area looks like degrees, but is read as metres; set geographic = true")
            command(terms=terms, **given)

        own = [_opening_options] * opening
        return stacked(terms_option, _rule_options, market_options, *own)(with_terms)

    return decorate
