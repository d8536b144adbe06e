"""The command that writes the bidder's page."""

import hashlib
import sys
from pathlib import Path

import click

from ppmcsa.cli.options.basic import FILE_OR_STREAM, STREAM, check_outputs, source, warn
from ppmcsa.errors import InputError
from ppmcsa.text import printable


def _check_destination(out: Path, market: Path) -> None:
    if out == STREAM:
        if sys.stdout.isatty():
            raise InputError(
                "a terminal would change the page's bytes; add `> page.html`, and give "
                "`docker-compose run` the option -T"
            )
        return
    check_outputs(out, [], market)
    if out.exists():
        with out.open("rb") as file:
            if file.read(1) not in b"<":
                raise InputError(f"{out} is no page, and may hold a key; choose another file")


@click.command()
@click.option(
    "--market", type=FILE_OR_STREAM, required=True, help="The public market.toml, or - for input."
)
@click.option("--out", type=FILE_OR_STREAM, required=True, help="The HTML file, or - for output.")
def page(market: Path, out: Path) -> None:
    """Write the page that bids from a browser.

    It is one HTML file with the market's keys in it. The same market.toml and release give the
    same bytes. Their SHA-256 is printed, on standard error if the page goes to standard output.
    """
    from ppmcsa.files import write_durably
    from ppmcsa.page.document import render
    from ppmcsa.protocol.market_file import MarketFile
    from ppmcsa.settings import load

    _check_destination(out, market)
    pinned = load(source(market), MarketFile, "a market.toml")
    html = render(pinned)
    if out == STREAM:
        click.echo(html, nl=False)
    else:
        write_durably(out, html, public=True)
    click.echo(printable(f"{hashlib.sha256(html).hexdigest()}  {out}"), err=out == STREAM)
    if pinned.authority and not pinned.is_plain:
        warn(
            "browsers will not trust this gateway unless its private authority is installed in "
            "each. Give the gateway a [public] listener, or on loopback a [plain] one, and use "
            "the market.toml of `ppmcsa keys market --gateway URL`; see docs/gateway.md"
        )
