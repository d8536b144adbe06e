"""The bidder's commands on its key file and the terms, and the list of all its commands."""

from pathlib import Path

import click

from ppmcsa.cli.bidder import results, sending
from ppmcsa.cli.options.basic import FILE, json_option, market_option, say, warn
from ppmcsa.cli.options.ids import bidder_config, load_bidder
from ppmcsa.cli.options.once import OnceEach
from ppmcsa.errors import UpgradeError, VerificationError


@click.command(cls=OnceEach)
@click.argument("bidder", metavar="ID")
@market_option
@click.option("--out", type=FILE, required=True, help="Where to keep the private key.")
@click.option("--require-active", is_flag=True, help="Never send to a semi-honest auction.")
@click.option("--require-vetted", is_flag=True, help="Never send to an auction that is not vetted.")
def keygen(bidder: str, market: Path, out: Path, **required: bool) -> None:
    """Make a bidder's key, and print the public half."""
    from ppmcsa.client.bidder.api import Bidder

    click.echo(Bidder.create(bidder, market, out, **required).public_key)
    click.echo("Give that public key to the operator, who enrols you with it.", err=True)


@click.command(cls=OnceEach)
@click.argument("market", metavar="MARKET.toml", type=FILE)
@bidder_config
@click.option("--replace-keys", is_flag=True, help="Accept other keys of auctioneer or agent too.")
def repin(market: Path, config: Path, replace_keys: bool) -> None:
    """Take a new market.toml, as when the gateway has moved.

    Your own key and your receipts stay as they are.
    """
    from ppmcsa.client.bidder import keyfile

    new = keyfile.load_market(market)
    old = keyfile.repin(config, new, replace_keys)
    if new == old:
        say(f"{config} pins this market already.")
        return
    if new.gateway != old.gateway:
        say(f"The gateway is now {new.gateway}, in place of {old.gateway}.")
    if new.authority != old.authority:
        whose = "another authority" if new.authority else "any authority that this system trusts"
        say(f"The gateway's certificate now comes from {whose}.")
    parties = keyfile.other_parties(old, new)
    for party in parties:
        say(f"The {party}'s key is now {getattr(new, party)}, in place of {getattr(old, party)}.")
    if parties:
        warn(
            "the old keys now count only for the results that you have kept, and for those that "
            "both parties endorse anew; keep the old market.toml to verify other copies"
        )
    else:
        say("The keys of the auctioneer and the agent are the same.")


@click.command("terms", cls=OnceEach)
@click.argument("auction", metavar="[NAME]", required=False)
@bidder_config
@json_option
def show_terms(auction: str | None, config: Path, as_json: bool) -> None:
    """Show the signed terms of one auction, or of all open ones."""
    from ppmcsa.cli import display

    bidder = load_bidder(config)
    names = [auction] if auction else bidder.open_auctions()
    found = []
    for name in names:
        try:
            found.append(bidder.terms(name))
        except UpgradeError as fault:
            if auction:
                raise
            warn(f"auction {name} is left out: {fault}")
    if as_json:
        display.print_json({"auctions": found})
    elif not names:
        say("No auction is open.")
    elif found:
        lines = [line for terms in found for line in (("", ""), *display.describe_terms(terms))]
        display.print_pairs(lines[1:])
    for terms in found:
        try:
            bidder.check_requirements(terms)
        except VerificationError:
            unmet = "not vetted" if terms.active else terms.security
            warn(f"auction {terms.auction} is {unmet}, so this key sends nothing to it")


@click.command(cls=OnceEach)
@click.argument("auction", metavar="NAME")
@bidder_config
@json_option
def standing(auction: str, config: Path, as_json: bool) -> None:
    """Show what stands for each of this key's ids, whichever device sent it."""
    from ppmcsa.cli import display
    from ppmcsa.client.bidder.receipts import describe

    found = load_bidder(config).standing(auction)
    if as_json:
        display.print_json({"auction": auction, "ids": found})
        return
    state = found[0].state if found else "open"
    if state != "open":
        warn(f"auction {auction} is {state:.20}, so only `ppmcsa result` tells what counted")
    for each in found:
        stands = "nothing has a receipt"
        if each.sent and each.sequence:
            stands = describe(each.sent, each.sequence, each.channels, each.site)
            stands += "" if each.kept else ", from elsewhere"
        say(f"{each.id}: {stands}{'' if each.enrolled else '; not enrolled with this key'}.")
        if each.doubt:
            warn(f"{each.id}: {each.doubt}")
    say("Who is enrolled, and that nothing later was sent, is the auctioneer's word alone.")


COMMANDS: list[click.Command] = [
    keygen,
    show_terms,
    *sending.COMMANDS,
    standing,
    *results.COMMANDS,
    repin,
]
