"""Run a Faust agent, so that its role gets one topic's messages in order and each once."""

import asyncio
import logging
from collections.abc import AsyncIterable, Awaitable, Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from secrets import token_hex
from threading import Event, Thread
from typing import Any, TypeAlias

from aiokafka.errors import KafkaError

from nearflow.schemas.errors import Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.faust_app import App, Message, Start
from nearflow.services.kafka.stall import STALL_SECONDS, Stall
from nearflow.services.kafka.topology import Topic, Topology
from nearflow.services.monitoring import metrics

log = logging.getLogger(__name__)

TICK_SECONDS = 0.5
STOP_SECONDS = 5.0

Stream: TypeAlias = AsyncIterable[list[Message]]
Handle: TypeAlias = Callable[[list[Message]], Awaitable[None]]
Body: TypeAlias = Callable[[Stream, Handle], Awaitable[None]]


@dataclass(frozen=True)
class Agent:
    body: Body
    reads: str
    merges: tuple[str, ...] = ()
    """The topics that its role reads outside Faust."""
    writes: tuple[str, ...] = ()
    runs: type | None = None
    group: str | None = None
    start: Start = "end"
    stage: str | None = None
    """The label under which its lag is reported. Such an agent also counts for readiness."""

    @property
    def name(self) -> str:
        return self.body.__name__

    def __str__(self) -> str:
        inputs, outputs = ", ".join(self.merges or [self.reads]), ", ".join(self.writes)
        operator = self.runs.__name__ if self.runs else self.name
        return " → ".join(filter(None, [inputs, operator, outputs]))


def agent(**wiring: Any) -> Callable[[Body], Agent]:
    """Declare an agent. The keywords are the fields of `Agent`."""
    return lambda body: Agent(body, **wiring)


class Handler:
    """What an agent calls, one call at a time and on a thread that may block.

    A call that raises `Unavailable` is repeated. Any other error ends the process.
    """

    def assigned(self, offsets: dict[int, int]) -> None:
        """These partitions, and no others, are now read from these offsets."""

    def take(self, records: Sequence[Message]) -> None:
        """Handle the next records of one partition."""

    def tick(self) -> None:
        """Called twice a second, while any partition is assigned."""


class AgentRunner:
    """Gives an agent its own Faust app and event loop, so that no topic waits behind another.

    An agent that starts from "committed" commits what has been handled. Should the app crash, as
    it may when the broker goes away, a new one goes on from the same offsets. A new one also
    starts when the topic has grown or been made anew, and when records wait and none arrives.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        topology: Topology,
        agent: Agent,
        handler: Handler,
        fail: Callable[[Exception], None],
    ) -> None:
        self._kafka, self._agent, self.topic = kafka, agent, kafka.topic(agent.reads)
        self._group = kafka.topic(agent.group or f"{agent.reads}-{token_hex(8)}")
        self._topology, self.topic_id = topology, topology.topics[self.topic].id
        self.stall = Stall()
        self._measured: dict[int, int] = {}
        self._is_taking = False
        self._stage, self._start = agent.stage, agent.start
        self._handler, self._fail = handler, fail
        self._next: dict[int, int] = {}
        self._committed: dict[int, int] = {}
        self._joined, self._stop = False, Event()
        self._calls = ThreadPoolExecutor(1, f"nearflow-{agent.name}")
        self._thread = Thread(target=lambda: asyncio.run(self._run()), daemon=True)
        self._thread.start()
        if agent.runs:
            log.info("agent %s: %s", agent.name, agent)

    def joined(self) -> bool:
        return self._joined

    def stop(self) -> None:
        self._stop.set()

    def close(self) -> None:
        """Finish the records in hand and leave the group."""
        self.stop()
        self._thread.join(3 * STOP_SECONDS)
        self._calls.shutdown(cancel_futures=True)

    async def _run(self) -> None:
        # An app that is stopped during an outage leaves failed tasks, and each would be printed.
        asyncio.get_running_loop().set_exception_handler(lambda _, event: log.debug("%s", event))
        while not self._stop.is_set():
            topic = self._topology.topics[self.topic]
            if topic.id != self.topic_id:
                await self._call(self._start_over, topic.id)
            app = App(self._kafka, self._group, self._start_of, self._on_seek)
            app.agent(app.records(self.topic), name=self._agent.name)(self._consume)
            app.on_rebalance_complete.connect(self._on_rebalance)
            starting = asyncio.create_task(app.start())
            try:
                await self._watch(app, starting, topic)
            except Exception as error:
                log.warning("reading %s failed, and will start again: %r", self.topic, error)
                await asyncio.sleep(1)
            self._joined = False
            with suppress(Exception):
                await asyncio.wait_for(app.stop(), STOP_SECONDS)
            starting.cancel()

    async def _consume(self, stream: Stream) -> None:
        await self._agent.body(stream, self._handle)

    async def _handle(self, records: list[Message]) -> None:
        self._is_taking = True
        try:
            await self._call(self._take, records)
        finally:
            self._is_taking = False

    async def _watch(self, app: App, starting: "asyncio.Task[None]", topic: Topic) -> None:
        loop, tick = asyncio.get_running_loop(), None
        began = loop.time()
        while not self._stop.is_set():
            await asyncio.sleep(TICK_SECONDS)
            if starting.done():
                starting.result()
            if app.crashed:
                raise Unavailable(repr(app.crash_reason))
            if self._topology.topics[self.topic] != topic:
                return
            if self.stall.reason() and not self._is_taking and loop.time() > began + STALL_SECONDS:
                raise Unavailable("nothing arrives")
            if self._next and (tick is None or tick.done()):
                tick = loop.create_task(self._call(self._handler.tick))
            await self._commit(app)
            await self._measure_lag(app)
        await self._call(lambda: None)
        await self._commit(app)

    async def _commit(self, app: App) -> None:
        handled = self._next.copy()
        if self._start == "committed" and handled and handled != self._committed:
            with suppress(TimeoutError):
                if await asyncio.wait_for(app.commit_offsets(self.topic, handled), STOP_SECONDS):
                    self._committed = handled

    async def _measure_lag(self, app: App) -> None:
        if self._stage:
            with suppress(TimeoutError, KafkaError):
                lag = await asyncio.wait_for(app.lag(self.topic, self._next.copy()), TICK_SECONDS)
                metrics.LAG.labels(self._stage).set(lag)
                if lag and self._next == self._measured:
                    reason = f"the reader of {self.topic} gets through none of {lag:,} messages"
                    self.stall.note(reason, unless_known=True)
                else:
                    self.stall.clear()
                self._measured = self._next.copy()

    def _start_over(self, topic_id: str) -> None:
        self.topic_id, self._next, self._committed = topic_id, {}, {}
        if isinstance(self._start, int):
            self._start = 0

    def _start_of(self, partition: int) -> Start:
        return self._next.get(partition, self._start)

    async def _on_rebalance(self, app: App, **_: Any) -> None:
        if not app.consumer.assignment():  # With nothing to read there will be no seek.
            self._on_seek({})

    def _on_seek(self, offsets: dict[int, int]) -> None:
        self._joined = True
        self._calls.submit(self._persist, self._assign, offsets)

    def _assign(self, offsets: dict[int, int]) -> None:
        self._next = {partition: self._next.get(partition, at) for partition, at in offsets.items()}
        self._handler.assigned(self._next.copy())

    def _take(self, records: list[Message]) -> None:
        partition = records[0].partition
        if partition in self._next:
            # After a rebalance, what was in hand comes again.
            fresh = [record for record in records if record.offset >= self._next[partition]]
            if fresh:
                self._handler.take(fresh)
                self._next[partition] = fresh[-1].offset + 1

    async def _call(self, work: Callable[..., None], *arguments: object) -> None:
        await asyncio.wrap_future(self._calls.submit(self._persist, work, *arguments))

    def _persist(self, work: Callable[..., None], *arguments: object) -> None:
        while not self._stop.is_set():
            try:
                work(*arguments)
                return
            except Unavailable as error:
                log.warning("%s; trying again", error)
                if self._stage:
                    self.stall.note(str(error))
                self._stop.wait(1)
            except Exception as error:
                self._stop.set()
                self._fail(error)
