"""`nearflow serve`: an engine, or some roles of a cluster, behind HTTP."""

from pathlib import Path

import click

from nearflow.cli.flags.access import access_options
from nearflow.cli.flags.engine import engine_options, host_option, port_option
from nearflow.cli.flags.groups import setting
from nearflow.cli.flags.kafka import kafka_options, source_topic_options
from nearflow.schemas.access import Access
from nearflow.schemas.inputs import SourceTopic
from nearflow.schemas.jobs import JobSettings
from nearflow.schemas.kafka import ROLES, KafkaSettings, RoleName
from nearflow.schemas.settings import MIN_PRECISION, SNAPSHOT_SECONDS, Settings
from nearflow.schemas.units import to_bytes
from nearflow.services.monitoring.logs import FORMATS, LEVELS, set_up_logging


@click.command()
@host_option
@port_option
@setting(
    "--data",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Keep the graph in this folder. On Kafka, Split keeps its snapshots there.",
)
@setting(
    "--snapshot-seconds",
    type=click.FloatRange(0, 1e9, min_open=True),
    default=SNAPSHOT_SECONDS,
    metavar="T",
    help="With --data, take a snapshot this often while edges arrive.",
)
@setting(
    "--role",
    type=click.Choice(ROLES),
    multiple=True,
    help="With --kafka, run only this role. Repeatable; by default all run.",
)
@setting(
    "--job-files",
    type=click.Path(exists=True, file_okay=False),
    metavar="DIR",
    help="Let jobs read the graph files in this folder.",
)
@setting(
    "--job-output",
    type=click.Path(file_okay=False),
    metavar="DIR",
    help="Keep the jobs' outputs here. On Kafka, the jobs and scoreacct roles must share it.",
)
@setting(
    "--job-seconds",
    type=click.FloatRange(0, min_open=True),
    default=JobSettings().seconds,
    metavar="T",
    help="Stop a job after this long.",
)
@setting(
    "--job-memory",
    metavar="SIZE",
    help="Stop a job that needs more than this; by default a quarter of the machine's memory.",
)
@setting(
    "--job-disk",
    metavar="SIZE",
    help="Keep at most this much of jobs' outputs; by default a quarter of their disk.",
)
@setting(
    "--min-precision",
    type=click.FloatRange(0, 1),
    default=MIN_PRECISION,
    metavar="SHARE",
    help="Recompute when fast finds less of the true top 10 than this; 0 for never.",
)
@setting(
    "--change-settings",
    is_flag=True,
    help="With --kafka, let this --restart or --source-topic replace the one that the graph has.",
)
@setting(
    "--drain-seconds",
    type=click.FloatRange(0, 3600),
    default=0.0,
    metavar="T",
    help="After SIGTERM, fail /readyz and go on serving for this long.",
)
@setting(
    "--log-level",
    type=click.Choice(LEVELS, case_sensitive=False),
    default="info",
    help="The least that is logged.",
)
@setting(
    "--log-format",
    type=click.Choice(FORMATS, case_sensitive=False),
    default="text",
    help="json is one object on each line.",
)
@setting("--access-log", is_flag=True, help="Log every request, without its query or its token.")
@kafka_options
@source_topic_options
@access_options
@engine_options
def serve(
    host: str,
    port: int,
    data: Path | None,
    snapshot_seconds: float,
    role: tuple[RoleName, ...],
    job_files: str | None,
    job_output: str | None,
    job_seconds: float,
    job_memory: str | None,
    job_disk: str | None,
    min_precision: float,
    change_settings: bool,
    drain_seconds: float,
    log_level: str,
    log_format: str,
    access_log: bool,
    kafka: KafkaSettings | None,
    source: SourceTopic | None,
    access: Access,
    settings: Settings,
) -> None:
    """Take edges and answer queries over HTTP.

    Prints its address once it listens, and runs until Ctrl-C or SIGTERM.

    \b
    Examples:
      nearflow serve --data ./graph
      nearflow serve --port 0 --partitions 9 --partition-side user
      nearflow serve --kafka 127.0.0.1:9092 --data ./snapshots
      nearflow serve --kafka 127.0.0.1:9092 --role subgraph
      nearflow serve --kafka 127.0.0.1:9092 --source-topic clicks --item-field page.title
    """
    from nearflow.cli.console import prepare_kernels
    from nearflow.cli.serving import ServePlan, serving

    needy = {"--role": role, "--source-topic": source, "--change-settings": change_settings}
    for flag, value in needy.items():
        if value and not kafka:
            raise click.UsageError(f"{flag} needs --kafka")
    set_up_logging(log_level, log_format, access_log)
    memory = to_bytes("--job-memory", job_memory) if job_memory else None
    disk = to_bytes("--job-disk", job_disk) if job_disk else None
    jobs = JobSettings(
        files=job_files, output=job_output, seconds=job_seconds, memory=memory, disk=disk
    )
    plan = ServePlan(settings, data, snapshot_seconds, kafka, role or ROLES, jobs, min_precision)
    plan = plan._replace(
        source=source, changes_settings=change_settings, drain_seconds=drain_seconds
    )
    prepare = _load_kernels if log_format == "json" else prepare_kernels
    with serving(plan, host, port, access, prepare) as service:
        click.echo(f"Serving on {service.url}")


def _load_kernels() -> None:
    """Without a word, which would not be JSON."""
    from nearflow.services.warmup import warm_up

    warm_up()
