"""The dataflow on Kafka: every Faust agent, with the topics that it reads and writes.

Each is an ordinary Faust agent. `@agent` only puts off `app.agent(topic)` until an `AgentRunner`
has made an app, because each agent has an app, a consumer group and an event loop to itself. An
event is all the messages of one fetch. `handle` takes it to the agent's role, in `roles/`, on a
thread where the operator may compute and block.

Topics and groups start with the Kafka prefix. An agent with no `group` gets one of its own in
each process, because every copy of it must read everything.
"""

from nearflow.operators.scoreacct import ScoreAcct
from nearflow.operators.source import Source
from nearflow.operators.split import Split
from nearflow.operators.subgraph import SubGraph
from nearflow.services.jobs.supervisor import Supervisor
from nearflow.services.kafka.agent_runner import Handle, Stream, agent


@agent(
    reads="settings",
    merges=("edges", "the source topic"),
    writes=("log", "rejected", "settings"),
    runs=Source,
    group="source-leader",
)
async def source(stream: Stream, handle: Handle) -> None:
    """Merge and check the inputs, in whichever process is given the partition of `settings`.

    The inputs are read outside the group, which would share their partitions out.
    """
    async for messages in stream:
        await handle(messages)


@agent(
    reads="log",
    writes=("subgraph", "view", "rejected", "settings"),
    runs=Split,
    start=0,
    stage="split",
)
async def split(stream: Stream, handle: Handle) -> None:
    """Apply the log to the graph. The live Split passes each change on."""
    async for messages in stream:
        await handle(messages)


@agent(
    reads="subgraph",
    writes=("replies", "split"),
    runs=SubGraph,
    group="subgraph",
    stage="subgraph",
)
async def subgraph(stream: Stream, handle: Handle) -> None:
    """Keep the core matrices of this worker's lanes current, and solve with them."""
    async for messages in stream:
        await handle(messages)


@agent(reads="view", writes=("split", "subgraph"), runs=ScoreAcct, stage="scoreacct")
async def scoreacct(stream: Stream, handle: Handle) -> None:
    """Keep the replica of the graph that queries are answered from."""
    async for messages in stream:
        await handle(messages)


@agent(
    reads="tasks", writes=("results", "split"), runs=Supervisor, group="tasks", start="committed"
)
async def jobs(stream: Stream, handle: Handle) -> None:
    """Run each task's operator, from `operators/jobs/`, in a worker process."""
    async for messages in stream:
        await handle(messages)


# The agents below run no operator of their own. Each serves one of the five above.


@agent(reads="split", writes=("subgraph", "view", "copies", "settings"), group="split")
async def split_requests(stream: Stream, handle: Handle) -> None:
    """Make one Split the live one, which sends heartbeats and whatever a reader has missed."""
    async for messages in stream:
        await handle(messages)


@agent(
    reads="control",
    writes=("results", "rejected", "subgraph", "view"),
    group="control",
    start="committed",
)
async def split_commands(stream: Stream, handle: Handle) -> None:
    """Have the live Split recompute, and reject what is no command."""
    async for messages in stream:
        await handle(messages)


@agent(reads="replies", writes=("subgraph",))
async def scoreacct_replies(stream: Stream, handle: Handle) -> None:
    """Hand the SubGraphs' solutions to the `fast` queries that wait for them."""
    async for messages in stream:
        await handle(messages)


@agent(reads="control", writes=("tasks", "results"), group="jobs", start="committed")
async def jobs_dispatch(stream: Stream, handle: Handle) -> None:
    """Cut each job into tasks, and join their results."""
    async for messages in stream:
        await handle(messages)


@agent(reads="results", start=0)
async def jobs_results(stream: Stream, handle: Handle) -> None:
    """Learn the status of every job."""
    async for messages in stream:
        await handle(messages)
