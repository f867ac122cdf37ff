import json
import logging
import sys

from nearflow.services.monitoring.logs import QUIET_SECONDS, JsonLines, OncePerMinute


def record(text, second=0, level=logging.ERROR, **more):
    fields = {"msg": text, "created": 1e9 + second, "levelno": level, "levelname": "ERROR"}
    return logging.makeLogRecord(fields | more)


def passed(*records):
    return [each.getMessage() for each in filter(OncePerMinute().filter, records)]


def test_a_repeated_error_is_logged_once_a_minute_with_a_count():
    flood = [record("disk full", second / 100) for second in range(1000)]
    assert passed(*flood, record("other", 20), record("disk full", QUIET_SECONDS)) == [
        "disk full",
        "other",
        "disk full (999 more like this were not logged)",
    ]


def test_errors_of_one_kind_are_repeats_and_lesser_records_never_are():
    assert passed(record("a", kind="k"), record("b", kind="k")) == ["a"]
    assert passed(*(record("a", level=logging.INFO) for _ in range(2))) == ["a", "a"]


def test_a_traceback_stays_on_one_line_of_json():
    try:
        raise ValueError("two\nlines")
    except ValueError:
        line = JsonLines().format(record("failed", exc_info=sys.exc_info()))
    assert "\n" not in line
    assert json.loads(line)["exception"].endswith("ValueError: two\nlines")
    assert json.loads(line)["time"] == "2001-09-09T01:46:40.000+00:00"
