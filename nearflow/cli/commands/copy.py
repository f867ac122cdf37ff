"""`nearflow export` and `nearflow backup`: get the graph back out."""

from pathlib import Path

import click
import msgspec

from nearflow import protocol
from nearflow.cli.flags.access import token_option
from nearflow.cli.flags.engine import json_option, url_option
from nearflow.cli.flags.groups import refuse
from nearflow.cli.query_target import FileTarget, ServerTarget, target_options
from nearflow.schemas.output import format_of
from nearflow.schemas.query_request import excerpt_of
from nearflow.schemas.settings import Shape


@click.command()
@click.option("--out", required=True, metavar="FILE", help="The file; - is CSV on standard output.")
@click.option("--item", multiple=True, metavar="ID", help="Only what is near this. Repeatable.")
@click.option("--user", multiple=True, metavar="ID", help="The same for a user.")
@click.option("--hops", default=2, show_default=True, help="How many edges away is still near.")
@json_option
@target_options
def export(
    out: str,
    item: tuple[str, ...],
    user: tuple[str, ...],
    hops: int,
    as_json: bool,
    target: ServerTarget | FileTarget,
) -> None:
    """Write the edges as user, item and weight, in the format that the file's ending names.

    The endings are .csv, .tsv, .json, .jsonl, .parquet, and for Gephi .gexf and .graphml.
    Any may be followed by .gz, .bz2, .xz or .zst.

    \b
    Examples:
      nearflow export --out graph.parquet
      nearflow export --item Tea --hops 2 --out tea.gexf
    """
    if not item and not user:
        refuse(("hops",), "needs --item or --user")
    if out == "-" and as_json:
        raise click.UsageError("--json and --out - cannot both have standard output")

    from nearflow.cli.console import note
    from nearflow.cli.job_target import output
    from nearflow.exporting import write_edges

    with output(out) as file, target.edges(excerpt_of(item, user, hops)) as edges:
        assert file
        receipt = write_edges(edges, file, format_of(out))
    if as_json:
        click.echo(msgspec.json.encode({"edges": receipt.accepted, "position": receipt.position}))
    else:
        note(f"{receipt.accepted:,} edges, as of position {receipt.position}.")


@click.command()
@click.option("--out", required=True, metavar="DIR", help="A new or empty folder.")
@url_option
@token_option
@json_option
def backup(out: str, url: str, token: str | None, as_json: bool) -> None:
    """Save a server's graph, while it serves, in a folder that `serve --data` opens.

    \b
    Example:
      nearflow backup --out backups/monday
    """
    from nearflow.cli.console import printable, progress
    from nearflow.services.storage.backups import save_backup

    with ServerTarget(url, token).session() as session, progress("Backing up"):
        position, shape = save_backup(Path(out), lambda: session.stream(protocol.backup()))
    if as_json:
        click.echo(msgspec.json.encode({"position": position, **msgspec.structs.asdict(shape)}))
    else:
        flags = "" if shape == Shape() else f" {shape}"
        click.echo(f"Saved the graph at position {position}.")
        click.echo(printable(f"Open it with: nearflow serve --data {out}{flags}"))
