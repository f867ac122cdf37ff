"""kafka-python clients and Faust credentials, all made from the same settings."""

import asyncio
import logging
import ssl
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from threading import Lock
from typing import Any

from kafka import KafkaAdminClient, KafkaProducer
from kafka.errors import KafkaError, KafkaTimeoutError
from kafka.net.compat import KafkaNetClient

from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.kafka import MAX_MESSAGE_BYTES, KafkaSettings

CONNECT_SECONDS = 5
REQUEST_SECONDS = 10
DELIVERY_SECONDS = 20

_REFUSALS = "it refused the login", "TLS failed"

# Without a handler, Python would print each of these libraries' retries to the terminal.
logging.getLogger("kafka").addHandler(logging.NullHandler())
logging.getLogger("aiokafka").addHandler(logging.NullHandler())


class Unreachable(Unavailable):
    """No broker answers. That may pass, unlike a refusal."""


def producer(kafka: KafkaSettings, **overrides: Any) -> KafkaProducer:
    """A producer whose retries neither repeat nor reorder messages."""
    options = {
        "enable_idempotence": True,
        "acks": "all",
        "allow_auto_create_topics": False,
        "max_request_size": MAX_MESSAGE_BYTES,
        "max_block_ms": 1000 * REQUEST_SECONDS,
        "delivery_timeout_ms": 1000 * DELIVERY_SECONDS,
    }
    return _connect(KafkaProducer, kafka, options | overrides)


def close_producer(client: KafkaProducer, seconds: float) -> None:
    """Fail what cannot be sent in time. kafka-python would raise, and go on sending."""
    try:
        client.close(timeout=seconds)
    except KafkaTimeoutError:
        client._sender.force_close()


class LastingProducer:
    """A producer that is replaced when it has given up, as it does for good at any refusal."""

    def __init__(self, kafka: KafkaSettings, **overrides: Any) -> None:
        self._connect = partial(producer, kafka, **overrides)
        self._client, self._lock = self._connect(), Lock()

    def current(self, renew: bool = False) -> KafkaProducer:
        with self._lock:
            if renew or self._client._transaction_manager.has_fatal_error():
                old, self._client = self._client, self._connect()
                close_producer(old, 1)
            return self._client

    def close(self) -> None:
        close_producer(self._client, 2)


def admin(kafka: KafkaSettings) -> KafkaAdminClient:
    return _connect(KafkaAdminClient, kafka, {})


def faust_credentials(kafka: KafkaSettings) -> Any:
    """What `faust.App` takes as `broker_credentials`."""
    from faust.auth import SASLCredentials, SSLCredentials

    context = _tls_context(kafka)
    if kafka.uses_sasl:
        return SASLCredentials(
            username=kafka.username,
            password=kafka.password,
            mechanism=kafka.sasl_mechanism,
            ssl_context=context,
        )
    return SSLCredentials(context) if context else None


@contextmanager
def reaching(kafka: KafkaSettings) -> Iterator[None]:
    """Turn kafka-python's errors into `Unavailable`."""
    try:
        yield
    except KafkaError as error:
        kind = (
            Unreachable if error.retriable or isinstance(error, KafkaTimeoutError) else Unavailable
        )
        raise kind(f"Kafka at {kafka.servers} failed: {error}") from error


def _connect(kind: Any, kafka: KafkaSettings, options: dict[str, Any]) -> Any:
    with reaching(kafka), ExitStack() as on_failure:

        def network(**config: Any) -> KafkaNetClient:
            """A client that fails to start would leave its thread and sockets behind."""
            client = KafkaNetClient(**config)
            on_failure.callback(client.close)
            # kafka-python 3.0 takes this option, but does not hand it to the part that obeys it.
            client.cluster.config["allow_auto_create_topics"] = False
            return client

        try:
            client = kind(**_connection(kafka) | options, kafka_client=network)
        except KafkaTimeoutError as error:
            raise _diagnose(kafka) from error
        on_failure.pop_all()
        return client


def _connection(kafka: KafkaSettings) -> dict[str, Any]:
    return {
        "bootstrap_servers": kafka.addresses,
        "bootstrap_timeout_ms": 1000 * CONNECT_SECONDS,
        "request_timeout_ms": 1000 * REQUEST_SECONDS,
        "reconnect_backoff_max_ms": 1000,
        **security(kafka),
    }


def security(kafka: KafkaSettings) -> dict[str, Any]:
    return {
        "security_protocol": kafka.security_protocol,
        "ssl_context": _tls_context(kafka),
        "sasl_mechanism": kafka.sasl_mechanism,
        "sasl_plain_username": kafka.username,
        "sasl_plain_password": kafka.password,
    }


def _tls_context(kafka: KafkaSettings) -> ssl.SSLContext | None:
    if not kafka.uses_tls:
        return None
    try:
        context = ssl.create_default_context(cafile=kafka.ca_file)
    except OSError as error:
        raise BadInput(f"cannot load the Kafka CA file {kafka.ca_file}: {error}") from None
    if kafka.cert_file:
        try:
            # With no password at all, OpenSSL would ask the terminal for that of a locked key.
            context.load_cert_chain(kafka.cert_file, kafka.key_file, password="")
        except OSError as error:
            files = " and ".join(filter(None, [kafka.cert_file, kafka.key_file]))
            raise BadInput(f"cannot load a certificate and key from {files}: {error}") from None
    return context


def _diagnose(kafka: KafkaSettings) -> Unavailable:
    """Find out why no server let us in: kafka-python reports only that time ran out."""
    with ThreadPoolExecutor() as pool:
        causes = list(pool.map(lambda server: asyncio.run(_knock(kafka, server)), kafka.addresses))
    kind = Unavailable if any(cause.startswith(_REFUSALS) for cause in causes) else Unreachable
    places = "; ".join(map("{}: {}".format, kafka.addresses, causes))
    return kind(f"cannot connect to Kafka at {places}")


async def _knock(kafka: KafkaSettings, server: str) -> str:
    """Connect and log in with aiokafka, which raises the cause of a failure."""
    from aiokafka import errors
    from aiokafka.conn import create_conn

    host, _, port = server.rpartition(":")
    try:
        connection = await create_conn(
            host.strip("[]"), int(port), request_timeout_ms=2000, **security(kafka)
        )
    except (errors.SaslAuthenticationFailed, errors.UnsupportedSaslMechanismError) as error:
        return f"it refused the login of {kafka.username!r}: {error}"
    except ssl.SSLError as error:
        return f"TLS failed: {error}"
    except ConnectionRefusedError:
        return "Connection refused"
    except Exception as error:  # Whatever listens there may have said anything.
        if isinstance(error, OSError) and not isinstance(error, ConnectionError | TimeoutError):
            return error.strerror or str(error)
        suspects = "the security protocol" + (" and the client certificate" * kafka.uses_tls)
        return f"no broker answered over {kafka.security_protocol}; check {suspects}"
    connection.close()
    return f"it did not finish a handshake within {CONNECT_SECONDS} s; check the security protocol"
