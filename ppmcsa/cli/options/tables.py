"""The options of every command that reads users' tables."""

from functools import wraps
from typing import Any

import click

from ppmcsa.cli.options.basic import Command, stacked


def _columns(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    from ppmcsa.tables.columns.names import COLUMNS

    renamed: dict[str, str] = {}
    for pair in given:
        column, _equals, header = (part.strip() for part in pair.partition("="))
        if column.lower() not in COLUMNS and header.lower() in COLUMNS:
            column, header = header, column
        if column.lower() not in COLUMNS or not header:
            raise click.BadParameter(f"write COLUMN=HEADER, where COLUMN is {', '.join(COLUMNS)}")
        both = {renamed.pop(header, None), column.lower()} == {"ask", "bid"}
        renamed[header] = "price" if both else column.lower()
    return renamed


_options = stacked(
    click.option(
        "--column",
        "columns",
        multiple=True,
        metavar="COLUMN=HEADER",
        callback=_columns,
        help="Read a column under another header, as in bid='Max offer', or from several, "
        "as in id=area+cell. May be repeated.",
    ),
    click.option(
        "--header",
        multiple=True,
        metavar="NAMES",
        help="The columns of a table that has no header, as in id,lat,lon.",
    ),
    click.option(
        "--units",
        type=click.Choice(("metres", "feet", "us-feet", "dms")),
        show_default="metres",
        help="What x and y are in. The radius stays in metres. Or dms, which reads the "
        "angle 451236 as 45°12'36\".",
    ),
    click.option(
        "--decimal-mark",
        type=click.Choice(("point", "comma")),
        help="What marks decimals where a number such as 1.250 leaves it open.",
    ),
    click.option("--number-rows", is_flag=True, help="In a list of sites, ignore the ids."),
    click.option(
        "--skip-bad-rows",
        is_flag=True,
        help="In a list of sites, leave out rows whose location is unreadable or far off.",
    ),
    click.option("--encoding", metavar="NAME", help="Of a file that is not UTF-8, as in cp1250."),
)
_NAMES = ("columns", "header", "units", "decimal_mark", "number_rows", "skip_bad_rows", "encoding")


def table_options(command: Command) -> Command:
    """Add the table options. The command gets `reading`, every reader's keywords but `warn`."""

    @wraps(command)
    def with_reading(**given: Any) -> None:
        reading = {name: given.pop(name) for name in _NAMES}
        command(reading=reading, **given)

    return _options(with_reading)
