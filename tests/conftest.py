"""A real Apache Kafka for the tests that need one, and a Ctrl-C that works."""

import os
import signal
import uuid
from contextlib import suppress

import pytest
from clusters import administer, eventually
from kafka.errors import KafkaError
from tools import require_broker

from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.broker import Broker


def pytest_configure():
    """A shell starts a background job with SIGINT ignored, and our children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of ids. Gzip and zip hold the time, and all workers must see the same ids."""
    return argname if isinstance(val, bytes) else None


def await_group_coordinator(kafka):
    """A new broker makes its topic of offsets only when it is first asked about a group."""

    def is_there():
        with suppress(KafkaError):
            return "none" in administer(kafka, "list_group_offsets", "none")

    eventually(is_there)


@pytest.fixture(scope="session")
def broker():
    """HOST:PORT of the broker in NEARFLOW_TEST_KAFKA, or else of one started for this run."""
    if address := os.environ.get("NEARFLOW_TEST_KAFKA"):
        yield address
        return
    require_broker()
    with Broker() as node:
        await_group_coordinator(KafkaSettings(node.address))
        yield node.address


@pytest.fixture
def kafka(broker):
    """Settings whose topics no other test shares."""
    return KafkaSettings(broker, prefix=f"test-{uuid.uuid4().hex[:12]}")
