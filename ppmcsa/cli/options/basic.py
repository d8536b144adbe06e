"""Options that several commands share."""

import os
import sys
from collections.abc import Callable, Sequence
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import click

from ppmcsa.errors import Error, InputError
from ppmcsa.files import check_replaceable
from ppmcsa.text import printable

if TYPE_CHECKING:
    from ppmcsa.agent.desk import Desk
    from ppmcsa.client.operator.api import Operator

Command = Callable[..., None]
_SUFFIXES = (".html", ".csv")
FILE = click.Path(dir_okay=False, path_type=Path)
FILE_OR_STREAM = click.Path(dir_okay=False, allow_dash=True, path_type=Path)
STREAM = Path("-")
FOLDER = click.Path(file_okay=False, path_type=Path)


class _Input(type(Path())):  # type: ignore[misc]  # Only from Python 3.12 is Path itself a base.
    """This lets standard input be read like a file, since a container may not reopen /dev/stdin."""

    def stat(self) -> os.stat_result:
        return Path(os.devnull).stat()

    def open(self, mode: str) -> BinaryIO:
        if sys.stdin.isatty():
            raise InputError("standard input is a terminal; add `< FILE`")
        return sys.stdin.buffer


def source(path: Path) -> Path:
    return _Input("standard input") if path == STREAM else path


def warn(message: str) -> None:
    click.echo(f"Warning: {printable(message)}", err=True)


def say(message: str) -> None:
    click.echo(printable(message))


def confirm(question: str, yes: bool) -> None:
    """Ask before a step that cannot be undone. A script is never asked."""
    if not yes and sys.stdin.isatty() and not click.confirm(question, err=True):
        raise Error("nothing was changed")


def config_option(whose: str, required: bool = True) -> Callable[[Command], Command]:
    # PPMCSA_CONFIG stands in only where a config is required: it must not redirect `run` unasked.
    variable = "PPMCSA_CONFIG" if required else None
    return click.option(
        "--config", type=FILE, required=required, envvar=variable, show_envvar=required, help=whose
    )


operator_config = config_option("The operator's config.toml.")
either_config = config_option("The operator's config.toml, or the agent's.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
yes_option = click.option("--yes", is_flag=True, help="Do not ask first, as it does on a terminal.")
market_option = click.option("--market", type=FILE, required=True, help="The public market.toml.")


def connect(config: Path) -> "Operator":
    from ppmcsa.client.operator.api import Operator

    return Operator(config)


def either_party(config: Path) -> "Operator | Desk":
    from ppmcsa.deployment.home import Home

    home = Home(config)
    if home.role == "agent":
        from ppmcsa.agent.desk import Desk

        return Desk(home)
    if home.role != "operator":
        raise InputError(
            f"{config} is the {home.role}'s config; give the operator's or the agent's"
        )
    return connect(config)


def check_output(path: Path, suffix: str) -> None:
    """Refuse a bad output path before the work is done, so that no slip overwrites a key."""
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
    """Combine options into one decorator. `--help` lists them in this order."""
    return lambda command: reduce(lambda made, option: option(made), reversed(options), command)
