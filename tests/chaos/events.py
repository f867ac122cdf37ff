"""What befalls a deployment between two kills. Each event takes the deployment and a `Random`."""

import re
import signal
import time
from contextlib import closing, contextmanager
from functools import partial

from deployments import EDGES, ENGINE, PREFIX, SOURCE_TOPIC
from victims import Fault, Victim

INTERNAL_TOPICS = "log", "settings", "split", "subgraph", "view", "copies", "replies"
BROKER_FREEZE_SECONDS = 12  # Longer than a member's session in a consumer group.
ZOMBIE_SECONDS = 2  # How long a successor works before the one that it replaced wakes.


def second_server(deployment, rng):
    """Delete the lock file as if it were stale, and try another server on the folder."""
    data = deployment.folder / "data"
    deployment.reader.await_serving()
    (data / "lock").unlink(missing_ok=True)
    with closing(Victim("intruder", deployment.folder, "--data", data, *ENGINE)) as intruder:
        intruder.start()
        intruder.await_refusal("in use by another nearflow")


def grow(topic, deployment, rng):
    (producer,) = (each for each in deployment.producers if each.topic == topic)
    partitions = producer.partitions + rng.randint(1, 2)
    deployment.broker.grow(topic, partitions)
    producer.partitions = partitions


def delete(name, deployment, rng):
    deployment.broker.delete(f"{PREFIX}.{name}")
    deployment.broker.await_topic(f"{PREFIX}.{name}")


def trim_log(deployment, rng):
    """No snapshot is waited for: the input topics still hold whatever a Split then lacks."""
    deployment.broker.trim(f"{PREFIX}.log", rng.choice((1, 1, rng.random())))


def freeze_broker(deployment, rng):
    serving = [victim for victim in deployment.victims if victim.url]
    with _frozen(deployment.broker):
        time.sleep(BROKER_FREEZE_SECONDS)
        for victim in serving:
            _require_waiting(victim)


def freeze_source(deployment, rng):
    leader = _await_merging(deployment, deployment.sources)
    with _frozen(leader):
        _await_merging(deployment, [each for each in deployment.sources if each is not leader])
        time.sleep(ZOMBIE_SECONDS)


def freeze_split(deployment, rng):
    live = deployment.live_split()
    (standby,) = (split for split in deployment.keepers if split is not live)
    with _frozen(live):
        deployment.await_that(standby.is_live, f"{standby.name} to take over")
        time.sleep(ZOMBIE_SECONDS)


def broker_outage(how, deployment, rng):
    """End the broker by `kill` or `stop`, and start a role before it is back."""
    getattr(deployment.broker, how)()
    victim = rng.choice(deployment.victims)
    victim.kill()
    victim.start()
    victim.await_serving()
    _require_waiting(victim)
    deployment.broker.start()
    deployment.await_status(victim, "/readyz", 200)


EVENTS = {
    "embedded": {"second server": second_server},
    "kafka": {
        "grow edges": partial(grow, EDGES),
        "grow source topic": partial(grow, SOURCE_TOPIC),
        **{f"delete {name}": partial(delete, name) for name in INTERNAL_TOPICS},
        "trim log": trim_log,
        "freeze broker": freeze_broker,
        "freeze source": freeze_source,
        "freeze split": freeze_split,
        "kill broker": partial(broker_outage, "kill"),
        "stop broker": partial(broker_outage, "stop"),
    },
}


@contextmanager
def _frozen(process):
    process.signal(signal.SIGSTOP)
    try:
        yield
    finally:
        process.signal(signal.SIGCONT)


def _require_waiting(victim):
    victim.require_alive()
    for path, expected in ("/healthz", 200), ("/readyz", 503):
        if (status := victim.ask(path)[0]) != expected:
            raise Fault(f"with the broker away, {victim.name} answered {status} on {path}")


def _await_merging(deployment, sources):
    """Return the first of these Sources that is seen to add to the log."""
    before = {source: _merged(source) for source in sources}
    return deployment.await_that(
        lambda: next((source for source in sources if _merged(source) > before[source]), None),
        f"{' or '.join(source.name for source in sources)} to lead",
    )


def _merged(source):
    found = re.search(r"^nearflow_edges_received_total (\S+)", source.ask("/metrics")[1], re.M)
    return float(found[1]) if found else 0
