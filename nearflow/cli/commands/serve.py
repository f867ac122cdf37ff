"""`nearflow serve`: an engine, or some roles of a cluster, behind HTTP."""

import logging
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
    min_precision: float,
    change_settings: bool,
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
    from nearflow.cli.serving import ServePlan, serving

    needy = {"--role": role, "--source-topic": source, "--change-settings": change_settings}
    for flag, value in needy.items():
        if value and not kafka:
            raise click.UsageError(f"{flag} needs --kafka")
    _set_up_logging()
    memory = to_bytes("--job-memory", job_memory) if job_memory else None
    jobs = JobSettings(files=job_files, output=job_output, seconds=job_seconds, memory=memory)
    plan = ServePlan(settings, data, snapshot_seconds, kafka, role or ROLES, jobs, min_precision)
    plan = plan._replace(source=source, changes_settings=change_settings)
    with serving(plan, host, port, access=access) as service:
        click.echo(f"Serving on {service.url}")


def _set_up_logging() -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("nearflow").setLevel(logging.INFO)
    # These log every retry while a broker is away. The roles report what comes of it.
    for library in ("aiokafka", "faust", "kafka", "mode"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
