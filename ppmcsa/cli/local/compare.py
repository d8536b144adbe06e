"""The command that helps an operator to choose a mechanism and a reserve."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ppmcsa.cli.options import basic
from ppmcsa.cli.options.basic import FILE, say, warn
from ppmcsa.cli.options.tables import table_options
from ppmcsa.cli.options.terms import market_options, terms_option, typed
from ppmcsa.text import amount, plural

if TYPE_CHECKING:
    from ppmcsa.market.comparison import Comparison


def _print(found: "Comparison") -> None:
    from ppmcsa.cli.display import print_table

    money = partial(amount, decimals=found.decimals)

    def prices(*ends: int | None) -> str:
        return " to ".join(money(price) for price in dict.fromkeys(ends) if price is not None)

    sides = ">Sellers", ">Each gets", ">Buyers", ">Each pays"
    print_table(
        ("Mechanism", ">Reserve", ">Channels", *sides, ">Gain"),
        [
            (
                row.mechanism,
                prices(row.reserve) or "none",
                f"{row.channels_traded:,}",
                f"{row.winning_sellers:,}",
                prices(row.seller_price),
                f"{row.winning_buyers:,}",
                prices(row.lowest_buyer_price, row.highest_buyer_price),
                "" if row.share is None else f"{row.share:.0%}",
            )
            for row in found.rows
        ],
    )
    say("")
    say("Sellers and buyers are the winners, and prices are for one channel.")
    if found.best_gain:
        best = f"the best on {plural(found.groups, 'group')}, {money(found.best_gain)}"
        say(f"The gain from trade is a share of {best}.")
    else:
        say("No gain from trade is possible with these bids, asks and groups.")


@click.command()
@click.argument("sellers", type=FILE)
@click.argument("buyers", type=FILE)
@table_options
@terms_option
@market_options
@click.option(
    "--reserve",
    "reserves",
    metavar="PRICE",
    multiple=True,
    help="A reserve to try; may be repeated. If absent, three are taken from among the bids.",
)
@click.option("--draw", default="compare", help="Public text that breaks ties.")
@basic.json_option
def compare(
    sellers: Path,
    buyers: Path,
    reading: dict[str, Any],
    reserves: tuple[str, ...],
    draw: str,
    as_json: bool,
    file: Path | None,
    **given: Any,
) -> None:
    """Clear a market under each mechanism and a few reserves.

    It runs in the plain and reads every price, so give it estimates or a past market. The tables
    are those of `run`.
    """
    from ppmcsa.cli.display import print_json
    from ppmcsa.client.operator.terms_file import read_options, reserve_of
    from ppmcsa.market import comparison
    from ppmcsa.market.types import Parameters, check_draw
    from ppmcsa.tables.kinds.market import read_market

    check_draw(draw)
    filed = read_options(file) if file else {}
    parameters = Parameters(**{key: filed[key] for key in given if key in filed} | typed(given))
    tried = [reserve_of(text, parameters) for text in reserves]
    market = read_market(sellers, buyers, parameters, warn=warn, **reading)
    if not tried:
        own = [reserve_of(filed["reserve"], parameters)] if "reserve" in filed else []
        tried = [*own, *comparison.likely_reserves(market)]
    (print_json if as_json else _print)(comparison.compare(market, parameters, tried, draw))
