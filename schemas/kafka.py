"""How to reach a Kafka cluster, and what the topics there are called."""

import re
from typing import Literal, get_args

from msgspec import Struct

from nearflow.schemas.errors import BadInput

SecurityProtocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
SaslMechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]
SECURITY_PROTOCOLS: tuple[SecurityProtocol, ...] = get_args(SecurityProtocol)
SASL_MECHANISMS: tuple[SaslMechanism, ...] = get_args(SaslMechanism)

RoleName = Literal["source", "split", "subgraph", "scoreacct", "jobs"]
ROLES: tuple[RoleName, ...] = get_args(RoleName)

MAX_MESSAGE_BYTES = 20 * 2**20
"""The largest message on the edges topic."""

_SERVER = re.compile(r"(?:[\w.-]+|\[[0-9A-Fa-f:.]+\]):([0-9]{1,5})")
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")


class KafkaSettings(Struct, frozen=True):
    servers: str
    """HOST:PORT, or several with commas between them."""

    prefix: str = "nearflow"
    """Starts the name of every topic and consumer group."""

    security_protocol: SecurityProtocol = "PLAINTEXT"
    sasl_mechanism: SaslMechanism = "PLAIN"
    username: str | None = None
    password: str | None = None

    ca_file: str | None = None
    """The authorities to trust, in PEM. By default, those of the system."""

    cert_file: str | None = None
    """This client's certificate, in PEM, with its key unless `key_file` holds that."""

    key_file: str | None = None

    replication_factor: int | None = None
    """For topics that nearflow creates. By default 3, or the number of brokers if that is less."""

    def __post_init__(self) -> None:
        for server in self.addresses:
            match = _SERVER.fullmatch(server)
            if not match or not 0 < int(match[1]) < 2**16:
                raise BadInput(f"a Kafka server must be HOST:PORT, not {server!r}")
        if not _PREFIX.fullmatch(self.prefix):
            raise BadInput(
                "the Kafka prefix must be 1 to 200 letters, digits, '.', '_' or '-', "
                f"not {self.prefix!r}"
            )
        if self.replication_factor is not None and not 0 < self.replication_factor < 2**15:
            raise BadInput(f"the replication factor cannot be {self.replication_factor}")
        self._check_security()

    def __repr__(self) -> str:
        """Leave out the login, so that it reaches no log."""
        return f"<KafkaSettings {self.topic('*')} at {self.servers}, {self.security_protocol}>"

    def __rich_repr__(self) -> list[tuple[str, object]]:
        return [("servers", self.servers), ("prefix", self.prefix)]

    @property
    def addresses(self) -> list[str]:
        return [server.strip() for server in self.servers.split(",")]

    @property
    def uses_tls(self) -> bool:
        return self.security_protocol.endswith("SSL")

    @property
    def uses_sasl(self) -> bool:
        return self.security_protocol.startswith("SASL")

    def topic(self, name: str) -> str:
        return f"{self.prefix}.{name}"

    def _check_security(self) -> None:
        """Refuse settings that would be ignored, leaving a connection less safe than was meant."""
        protocol = self.security_protocol
        if protocol not in SECURITY_PROTOCOLS:
            raise BadInput(f"the security protocol must be one of {', '.join(SECURITY_PROTOCOLS)}")
        if self.sasl_mechanism not in SASL_MECHANISMS:
            raise BadInput(f"the SASL mechanism must be one of {', '.join(SASL_MECHANISMS)}")
        if self.uses_sasl and not (self.username and self.password):
            raise BadInput(f"{protocol} needs a Kafka username and password")
        if not self.uses_sasl and (self.username or self.password):
            raise BadInput("a Kafka login needs the security protocol SASL_SSL or SASL_PLAINTEXT")
        if not self.uses_tls and (self.ca_file or self.cert_file or self.key_file):
            raise BadInput("Kafka certificates need the security protocol SSL or SASL_SSL")
        if self.key_file and not self.cert_file:
            raise BadInput("a Kafka key file needs its certificate file")
