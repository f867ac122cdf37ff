"""The flags that shape a query, which `top` and `job top` share."""

import click

from nearflow.cli.flags.groups import together
from nearflow.schemas.query import FALLBACKS, MODES

query_options = together(
    (
        click.option("-k", default=10, show_default=True, help="Number of results."),
        click.option(
            "--mode",
            type=click.Choice(MODES),
            default="exact",
            show_default=True,
            help="exact is proven to 0.1%; fast samples the walk.",
        ),
        click.option(
            "--exclude", multiple=True, metavar="ID", help="Leave this result out. Repeatable."
        ),
        click.option(
            "--unseen", is_flag=True, help="Leave out what the seeds have already touched."
        ),
        click.option(
            "--tag", multiple=True, metavar="TAG", help="Results must have this tag. Repeatable."
        ),
        click.option(
            "--not-tag",
            multiple=True,
            metavar="TAG",
            help="Results must lack this tag. Repeatable.",
        ),
        click.option(
            "--among", multiple=True, metavar="ID", help="Only these can be results. Repeatable."
        ),
        click.option(
            "--min-overlap",
            default=0,
            metavar="N",
            help="Results on the seeds' side must share this many neighbours with them.",
        ),
        click.option(
            "--fallback",
            type=click.Choice(FALLBACKS),
            default="none",
            help="popular fills the places that the walk leaves empty.",
        ),
    )
)
