"""The command that writes the bidder's page."""

import hashlib
import os
import sys
from pathlib import Path
from typing import BinaryIO

import click

from ppmcsa.cli.options import check_outputs, warn
from ppmcsa.errors import InputError
from ppmcsa.text import printable

_FILE_OR_STREAM = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
_STREAM = Path("-")


class _Input(type(Path())):  # type: ignore[misc]  # Only from Python 3.12 is Path itself a base.
    """Standard input as a file, to be read like one. A container may not reopen /dev/stdin."""

    def stat(self) -> os.stat_result:
        return Path(os.devnull).stat()

    def open(self, mode: str) -> BinaryIO:
        if sys.stdin.isatty():
            raise InputError("standard input is a terminal; add `< market.toml`")
        return sys.stdin.buffer


def _check_destination(out: Path, market: Path) -> None:
    if out == _STREAM:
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
    "--market", type=_FILE_OR_STREAM, required=True, help="The public market.toml, or - for input."
)
@click.option("--out", type=_FILE_OR_STREAM, required=True, help="The HTML file, or - for output.")
def page(market: Path, out: Path) -> None:
    """Write the page that bids from a browser.

    It is one HTML file with the market's keys in it. The same market.toml and release give the
    same bytes. Their SHA-256 is printed, on standard error if the page goes to standard output.
    """
    from ppmcsa.deployment.config import MarketFile, load
    from ppmcsa.files import write_durably
    from ppmcsa.page.document import render

    _check_destination(out, market)
    source = _Input("standard input") if market == _STREAM else market
    pinned = load(source, MarketFile, "a market.toml")
    html = render(pinned)
    if out == _STREAM:
        click.echo(html, nl=False)
    else:
        write_durably(out, html, public=True)
    click.echo(printable(f"{hashlib.sha256(html).hexdigest()}  {out}"), err=out == _STREAM)
    if pinned.authority and not pinned.is_plain:
        warn(
            "browsers will not trust this gateway unless its private authority is installed in "
            "each. Give the gateway a [public] listener, or on loopback a [plain] one, and use "
            "the market.toml of `ppmcsa keys market --gateway URL`; see docs/gateway.md"
        )
