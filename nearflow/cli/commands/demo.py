"""`nearflow demo`: watch an answer change while a generated wiki is edited."""

from contextlib import closing

import click

from nearflow.cli.flags.access import access_options
from nearflow.cli.flags.engine import host_option, port_option
from nearflow.schemas.access import Access
from nearflow.schemas.settings import Settings

# Small partitions and frequent recomputes, so that a small wiki shows both at work. Under this
# restart and discount, a page's results are of its own topic, and not the most popular of all.
SETTINGS = Settings(restart=0.5, discount=0.5, partition_size=200, recompute_edges=10_000)


@click.command()
@host_option
@port_option
@access_options
def demo(host: str, port: int, access: Access) -> None:
    """Stream a generated wiki and watch the answers change.

    Needs no network and no broker. It answers HTTP queries all along, and goes on serving
    after the last edit until Ctrl-C or SIGTERM.

    \b
    Examples:
      nearflow demo
      nearflow demo --port 9000
    """
    from nearflow.cli.console import note
    from nearflow.cli.demo_view import show_wiki
    from nearflow.cli.serving import ServePlan, serving
    from nearflow.services.embedded.runtime import Embedded
    from nearflow.services.warmup import Compilers

    def prepare() -> None:
        note("Preparing the kernels for the first answer (some seconds on the first run)", "dim")
        compilers.warm_up_exact_first()

    with (
        closing(Compilers()) as compilers,
        serving(ServePlan(SETTINGS), host, port, access, prepare) as service,
    ):
        assert isinstance(service.runtime, Embedded)
        show_wiki(service.runtime, service.url, compilers.have_ended, service.sleep)
