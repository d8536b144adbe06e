"""The options of every command that reads users' tables."""

from functools import wraps
from typing import Any

import click

from ppmcsa.cli.options import Command


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    from ppmcsa.tables.columns import COLUMNS

    renamed = {}
    for pair in given:
        column, _equals, header = (part.strip() for part in pair.partition("="))
        if column.lower() not in COLUMNS and header.lower() in COLUMNS:
            column, header = header, column
        if column.lower() not in COLUMNS or not header:
            raise click.BadParameter(f"write COLUMN=HEADER, where COLUMN is {', '.join(COLUMNS)}")
        renamed[header] = column.lower()
    return renamed


_column_option = click.option(
    "--column",
    "columns",
    multiple=True,
    metavar="COLUMN=HEADER",
    callback=_columns,
    help="Read a column under another header, as in bid='Max offer'. May be repeated.",
)


def table_options(command: Command) -> Command:
    """The command gets `reading`: keyword arguments for any reader of tables, all but `warn`."""

    @wraps(command)
    def with_reading(columns: dict[str, str], **given: Any) -> None:
        command(reading={"columns": columns}, **given)

    return _column_option(with_reading)
