"""The bidder's commands, and `verify`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from ppmcsa.choices import GMAX_WARNING
from ppmcsa.cli.options import FILE, config_option, json_option, market_option, say, warn
from ppmcsa.errors import InputError
from ppmcsa.text import amount, channel_list, plural

if TYPE_CHECKING:
    from ppmcsa.client.bidder import Bidder
    from ppmcsa.protocol.announcement import Terms

T = TypeVar("T")
_bidder_config = config_option("The file that `ppmcsa keygen` wrote.")


def _load(config: Path) -> "Bidder":
    from ppmcsa.client.bidder import Bidder
    from ppmcsa.files import others_can_read

    bidder = Bidder(config)
    if others_can_read(config):
        warn(f"others can read your private key; run `chmod 600 {config}`")
    return bidder


def _terms(bidder: "Bidder", auction: str) -> "Terms":
    terms = bidder.terms(auction)
    if terms.parameters.bidding == "gmax":
        warn(GMAX_WARNING)
    return terms


def _value(option: str, given: str | None, prompt: str, parse: Callable[[str], T]) -> T:
    """A value left off the command line is asked for unseen, or read from a pipe."""
    if given is None and sys.stdin.isatty():
        given = click.prompt(prompt, hide_input=True, err=True)
    elif given is None:
        click.echo(f"{prompt}:", err=True)
        given = sys.stdin.readline(200)
    try:
        if not given.strip():
            raise InputError("no value was given")
        return parse(given.strip())
    except InputError as fault:
        raise InputError(f"{option}: {fault}") from None


def _confirm(bidder: "Bidder", what: str, auction: str) -> None:
    say(f"Auction {auction} has stored the {what} of {bidder.id}.")
    say(f"The signed receipt is in {bidder.receipts_folder / auction}")


@click.command()
@click.argument("bidder", metavar="ID")
@market_option
@click.option("--out", type=FILE, required=True, help="Where to keep the private key.")
def keygen(bidder: str, market: Path, out: Path) -> None:
    """Make a bidder's key, and print the public half."""
    from ppmcsa.client.bidder import Bidder

    click.echo(Bidder.create(bidder, market, out).public_key)
    click.echo("Give that public key to the operator, who enrols you with it.", err=True)


@click.command("terms")
@click.argument("auction", metavar="[NAME]", required=False)
@_bidder_config
@json_option
def show_terms(auction: str | None, config: Path, as_json: bool) -> None:
    """Show the signed terms of one auction, or of all open ones."""
    from ppmcsa.cli import display

    bidder = _load(config)
    found = [bidder.terms(name) for name in ([auction] if auction else bidder.open_auctions())]
    if as_json:
        display.print_json({"auctions": found})
    elif not found:
        say("No auction is open.")
    else:
        lines = [line for terms in found for line in (("", ""), *display.describe_terms(terms))]
        display.print_pairs(lines[1:])


@click.command()
@click.argument("auction", metavar="NAME")
@_bidder_config
@click.option("--ask", metavar="PRICE", help="The least per channel. Secret: asked for if absent.")
@click.option("--channels", type=int, required=True, help="How many you offer. Not secret.")
def sell(auction: str, config: Path, ask: str | None, channels: int) -> None:
    """Offer channels. This replaces what you sent before."""
    from ppmcsa.market.types import check_offered
    from ppmcsa.tables import numbers

    check_offered(channels)
    bidder = _load(config)
    price = partial(numbers.price, parameters=_terms(bidder, auction).parameters)
    bidder.sell(auction, ask=_value("--ask", ask, "Ask per channel", price), channels=channels)
    _confirm(bidder, "offer", auction)


@click.command()
@click.argument("auction", metavar="NAME")
@_bidder_config
@click.option("--bid", metavar="PRICE", help="The most per channel. Secret: asked for if absent.")
@click.option("--channels", metavar="N", help="How many you want. Secret: asked for if absent.")
@click.option(
    "--at", metavar="X,Y", required=True, help="Metres, or LAT,LON if geographic. Not secret."
)
def buy(auction: str, config: Path, bid: str | None, channels: str | None, at: str) -> None:
    """Bid for channels. This replaces what you sent before."""
    from ppmcsa.tables import numbers

    bidder = _load(config)
    terms = _terms(bidder, auction)
    location = _value("--at", at, "", partial(numbers.location, geographic=terms.geographic))
    if not terms.geographic and numbers.look_like_degrees(location):
        warn("--at looks like degrees, but this auction reads it as X,Y in metres")
    bidder.buy(
        auction,
        at=location,
        bid=_value(
            "--bid", bid, "Bid per channel", partial(numbers.price, parameters=terms.parameters)
        ),
        channels=_value("--channels", channels, "Channels wanted", numbers.whole_number),
    )
    _confirm(bidder, "bid", auction)


@click.command()
@click.argument("auction", metavar="NAME")
@_bidder_config
def withdraw(auction: str, config: Path) -> None:
    """Take back your offer or bid, until the close."""
    bidder = _load(config)
    bidder.withdraw(auction)
    _confirm(bidder, "withdrawal", auction)


@click.command()
@click.argument("auction", metavar="NAME")
@_bidder_config
@json_option
def result(auction: str, config: Path, as_json: bool) -> None:
    """Show what you won, and check that you were counted.

    Both parties' signatures are checked. With --json: the whole outcome, and your part as `you`.
    """
    import msgspec

    found = _load(config).result(auction)
    you, money = found.you, partial(amount, decimals=found.outcome.parameters.decimals)
    if as_json:
        from ppmcsa.cli.display import print_json

        print_json({**msgspec.to_builtins(found.outcome), "you": you})
        return
    say(f"Auction {auction} is cleared, and both parties signed its outcome.")
    if not you.counted:
        say(f"{you.id} {'withdrew' if found.sent else 'took no part'}, and was not counted.")
        return
    say(f"The latest submission of {you.id} was counted.")
    if you.price is None:
        say(
            "You sold no channel."
            if found.sent == "sell"
            else "You won no channel and pay nothing."
        )
        return
    deal = f"{plural(you.channels, 'channel')} at {money(you.price)} each"
    if found.sent == "sell":
        say(f"You sold {deal}, and receive {money(you.amount)}.")
    else:
        say(f"You won {deal}, and pay {money(you.amount)}.")
        say(f"Your channels (seller #channel): {channel_list(you.assigned)}")


@click.command()
@click.argument("file", metavar="OUTCOME.json", type=FILE)
@market_option
def verify(file: Path, market: Path) -> None:
    """Check a published outcome, offline.

    It is the JSON of `result` or `auction close`. Every field but `stats` is covered.
    """
    from ppmcsa.client.bidder import verify_outcome
    from ppmcsa.files import read_text
    from ppmcsa.protocol.published import MAX_OUTCOME_BYTES

    outcome = verify_outcome(read_text(file, MAX_OUTCOME_BYTES), market)
    say(
        f"Auction {outcome.auction}: signed by the pinned auctioneer and agent. "
        f"{plural(len(outcome.counted or ()), 'submission')} counted, "
        f"{plural(outcome.channels_traded, 'channel')} traded."
    )


COMMANDS = [keygen, show_terms, sell, buy, withdraw, result]
