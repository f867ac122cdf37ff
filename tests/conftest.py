"""A real Apache Kafka for the tests that need one, and a Ctrl-C that works."""

import os
import signal
import uuid

import pytest
from tools import require_broker

from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka.broker import Broker


def pytest_configure():
    """A shell starts a background job with SIGINT ignored, and our children would inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_make_parametrize_id(val, argname):
    """Keep bytes out of ids. Gzip and zip hold the time, and all workers must see the same ids."""
    return argname if isinstance(val, bytes) else None


@pytest.fixture(scope="session")
def broker():
    """HOST:PORT of the broker in NEARFLOW_TEST_KAFKA, or else of one started for this run."""
    if address := os.environ.get("NEARFLOW_TEST_KAFKA"):
        yield address
        return
    require_broker()
    with Broker() as node:
        yield node.address


@pytest.fixture
def kafka(broker):
    """Settings whose topics no other test shares."""
    return KafkaSettings(broker, prefix=f"test-{uuid.uuid4().hex[:12]}")
