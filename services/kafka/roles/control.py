"""Split's reader of the control topic: runs recomputes, and rejects what is no command."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future

from nearflow.schemas.control import (
    Cause,
    Failure,
    Outcome,
    Recompute,
    Rejected,
    decode_command,
    excerpt,
)
from nearflow.schemas.errors import BadInput, NearflowError, Unavailable
from nearflow.services.kafka.agent_runner import Handler
from nearflow.services.kafka.aiokafka_patches import unreadable
from nearflow.services.kafka.context import Context
from nearflow.services.kafka.faust_app import Message


class Control(Handler):
    """A command counts as read only when its outcome is out, so a crash runs it again."""

    def __init__(
        self,
        context: Context,
        recompute: Callable[[Cause], Future[int]],
        announce: Callable[[list[Outcome]], None],
    ) -> None:
        self._context, self._recompute, self._announce = context, recompute, announce

    def take(self, records: Sequence[Message]) -> None:
        commands, rejections = [], []
        for record in records:
            try:
                if reason := unreadable(record):
                    raise BadInput(reason)
                if isinstance(command := decode_command(record.value), Recompute):
                    commands.append(command)
            except BadInput as error:
                rejections.append(
                    Rejected(
                        topic=self._context.kafka.topic("control"),
                        partition=record.partition,
                        offset=record.offset,
                        reason=str(error),
                        message=excerpt(record.value),
                    )
                )
        self._context.transport.publish("rejected", rejections)
        if commands:
            outcomes = self._outcomes([command.id for command in commands], commands[-1].cause)
            self._announce(outcomes)
            self._context.transport.publish("results", outcomes)

    def _outcomes(self, ids: list[str], cause: Cause) -> list[Outcome]:
        try:
            epoch = self._recompute(cause).result()
        except Unavailable:
            raise
        except NearflowError as error:
            failure = Failure.of(error)
            return [
                Outcome(id=id, command="recompute", status="failed", error=failure) for id in ids
            ]
        return [Outcome(id=id, command="recompute", status="done", epoch=epoch) for id in ids]
