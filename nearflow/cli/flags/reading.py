"""The flags that say how to read a file of edges, shared by every command that reads one."""

import click

from nearflow.cli.flags.groups import group, together
from nearflow.schemas.reading import FORMATS, ReadOptions

_TEXT_FLAGS = (
    click.option("--quote", metavar="CHAR", help="Character around quoted fields, or 'none'."),
    click.option("--delimiter", metavar="CHAR", help="Character between fields, 'tab' or 'space'."),
    click.option("--encoding", metavar="NAME", help="Text encoding, such as cp1252 or shift_jis."),
)

_FLAGS = (
    click.option(
        "--format", metavar="NAME", help=f"If the content leaves doubt: {', '.join(FORMATS)}."
    ),
    click.option("--user-column", metavar="NAME", help="Column of users: a name, or a number."),
    click.option("--item-column", metavar="NAME", help="Column of items: a name, or a number."),
    click.option("--weight-column", metavar="NAME", help="Column of weights, or 'none'."),
    click.option("--time-column", metavar="NAME", help="Column of times, or 'none'."),
    click.option(
        "--tag-column", multiple=True, metavar="NAME", help="Column of the items' tags. Repeatable."
    ),
    click.option(
        "--user-tag-column", multiple=True, metavar="NAME", help="The same for the users."
    ),
    *_TEXT_FLAGS,
    click.option(
        "--header/--no-header", default=None, help="Whether the first row names the columns."
    ),
    click.option(
        "--decimal-mark", type=click.Choice([".", ","]), help="Settles numbers such as 1,234."
    ),
    click.option(
        "--date-order", type=click.Choice(["dmy", "mdy"]), help="Settles dates such as 01/02/2024."
    ),
    click.option("--skip-bad-rows", is_flag=True, help="Count bad rows instead of stopping."),
    click.option(
        "--where",
        multiple=True,
        metavar="COLUMN=VALUE",
        help="Keep only the rows with this value. Repeatable.",
    ),
    click.option("--since", metavar="TIME", help="Keep only the rows from this time on."),
    click.option("--until", metavar="TIME", help="Keep only the rows before this time."),
)

_FILTERS = (
    click.option(
        "--namespace",
        "namespaces",
        type=int,
        multiple=True,
        metavar="N",
        help="Keep only this namespace; 0 is articles. Repeatable.",
    ),
    click.option(
        "--wiki",
        "wikis",
        multiple=True,
        metavar="NAME",
        help="Keep only this wiki, such as enwiki. Repeatable.",
    ),
    click.option("--no-bots", is_flag=True, help="Drop edits by bots."),
    click.option("--no-anonymous", is_flag=True, help="Drop edits by IPs and temporary accounts."),
)


sort_option = click.option(
    "--sort/--no-sort",
    default=None,
    help="Order the rows by time. By default, only where their order matters.",
)


text_options = together(_TEXT_FLAGS)
filter_options = together(_FILTERS)
input_options = group("reading", _FLAGS + _FILTERS, ReadOptions)
