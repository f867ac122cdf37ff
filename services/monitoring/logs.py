"""A server's log on standard error: as text or as JSON, and with no flood of one error."""

import json
import logging
import threading
from collections.abc import Hashable
from datetime import UTC, datetime

LEVELS = ("debug", "info", "warning", "error")
FORMATS = ("text", "json")

QUIET_SECONDS = 60.0
MOST_KINDS = 1_000


def set_up_logging(level: str = "info", format: str = "text", access_log: bool = False) -> None:
    handler, number = logging.StreamHandler(), logging.getLevelNamesMapping()[level.upper()]
    handler.addFilter(OncePerMinute())
    plain = logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    handler.setFormatter(JsonLines() if format == "json" else plain)
    logging.basicConfig(handlers=[handler], level=max(number, logging.WARNING))
    logging.captureWarnings(True)
    logging.getLogger("nearflow").setLevel(number)
    logging.getLogger("nearflow.access").setLevel(logging.INFO if access_log else logging.WARNING)
    # These log every retry while a broker is away. The roles report what comes of it.
    for library in ("aiokafka", "faust", "kafka", "mode"):
        logging.getLogger(library).setLevel(logging.CRITICAL)


class OncePerMinute(logging.Filter):
    """Lets each warning or error through once a minute, and then says how often it was left out.

    Records are the same if their text is, or if they have the same `kind`.
    """

    def __init__(self) -> None:
        super().__init__()
        self._last: dict[Hashable, tuple[float, int]] = {}
        self._lock = threading.Lock()

    def filter(self, record: logging.LogRecord) -> bool:
        if record.levelno < logging.WARNING:
            return True
        kind = getattr(record, "kind", None) or record.getMessage()
        with self._lock:
            logged, left_out = self._last.pop(kind, (0.0, 0))
            is_due = not 0 <= record.created - logged < QUIET_SECONDS
            self._last[kind] = (record.created, 0) if is_due else (logged, left_out + 1)
            if len(self._last) > MOST_KINDS:
                del self._last[next(iter(self._last))]
        if is_due and left_out:
            record.msg = f"{record.getMessage()} ({left_out:,} more like this were not logged)"
            record.args = None
        return is_due


class JsonLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)
