"""The `ppmcsa` command. Each command imports what it needs as it runs, so help is instant."""

import os
import signal
import sys

import click

from ppmcsa import __version__
from ppmcsa.cli import page, verify
from ppmcsa.cli.bidder import commands
from ppmcsa.cli.hosting import backups, daemons, keys
from ppmcsa.cli.local import bench, compare, run
from ppmcsa.cli.operator import auctions, roster, status
from ppmcsa.errors import Error, InputError, RefusedError
from ppmcsa.text import printable

_SECTIONS: dict[str, list[click.Command]] = {
    "A whole auction": [run.demo, run.run, run.generate, compare.compare, run.cost, bench.bench],
    "Running a market": [keys.init, keys.keys, *daemons.DAEMONS, daemons.health, *backups.COMMANDS],
    "The operator, and the agent's": [status.status, *roster.COMMANDS, auctions.auction],
    "Bidders": commands.COMMANDS,
    "Anyone": [page.page, verify.verify],
}


class _Sections(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, listed in _SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl([(f"{c.name:<10}", c.get_short_help_str(64)) for c in listed])


@click.group(
    cls=_Sections,
    commands=[command for listed in _SECTIONS.values() for command in listed],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(__version__)
def ppmcsa() -> None:
    """Spectrum auctions in which neither the auctioneer nor its agent can read a bid.

    Start with `ppmcsa demo`. Exit status: 0 done, 2 bad input or usage, 1 anything else.
    """


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Its unused threads spin at import.
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Clean up as after Ctrl-C.
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="backslashreplace")
    try:
        ppmcsa(prog_name="ppmcsa")
    except Error as fault:
        lines = getattr(fault, "lines", [str(fault)])
        for line in (*lines, *getattr(fault, "__notes__", ())):
            click.echo(f"Error: {printable(line)}", err=True)
        misnamed = isinstance(fault, RefusedError) and fault.code == "unknown-auction"
        sys.exit(2 if misnamed or isinstance(fault, InputError) else 1)
    except OSError as fault:
        where = f"{fault.filename}: " if fault.filename else ""
        click.echo(printable(f"Error: {where}{fault.strerror or fault}"), err=True)
        sys.exit(1)
