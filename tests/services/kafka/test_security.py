"""TLS and SASL settings reach kafka-python and Faust, against a broker that insists on them."""

import subprocess
from contextlib import closing

import pytest
from commands import run, serve
from kafka.admin import UserScramCredentialUpsertion
from msgspec.structs import asdict, replace
from tools import require, require_broker

from nearflow import Client
from nearflow.schemas.errors import BadInput, Unavailable
from nearflow.schemas.kafka import KafkaSettings
from nearflow.services.kafka import clients
from nearflow.services.kafka.broker import Broker, free_port

PASSWORD = "correct-horse"
LOGIN_MODULE = "org.apache.kafka.common.security.{} required {};"


def certificate(folder, name):
    """Make a self-signed certificate for 127.0.0.1, and return its file and that of its key."""
    cert, key = folder / f"{name}.pem", folder / f"{name}.key"
    flags = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    subject = "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"
    command = [require("openssl"), *flags.split(), *subject, "-out", cert, "-keyout", key]
    subprocess.run(command, check=True, capture_output=True)
    return cert, key


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    """Settings for each way into one broker: two kinds of login, and a client certificate."""
    require_broker()
    folder = tmp_path_factory.mktemp("tls")
    (ca, key), (client_cert, client_key) = certificate(folder, "broker"), certificate(folder, "ann")
    (folder / "keystore.pem").write_text(key.read_text() + ca.read_text())
    ports = {"SASL_SSL": free_port(), "SSL": free_port()}
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": client_cert,
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-512",
        "listener.name.sasl_ssl.plain.sasl.jaas.config": LOGIN_MODULE.format(
            "plain.PlainLoginModule", f'user_ann="{PASSWORD}"'
        ),
        "listener.name.sasl_ssl.scram-sha-512.sasl.jaas.config": LOGIN_MODULE.format(
            "scram.ScramLoginModule", ""
        ),
    }
    with Broker(properties=properties, listeners=ports) as broker:
        with closing(clients.admin(KafkaSettings(broker.address))) as admin:
            bob = UserScramCredentialUpsertion("bob", "SCRAM-SHA-512", PASSWORD)
            admin.alter_user_scram_credentials([bob])

        def way_in(prefix, protocol, **fields):
            address = f"127.0.0.1:{ports[protocol]}"
            return KafkaSettings(address, prefix, protocol, ca_file=str(ca), **fields)

        yield {
            "plain": way_in("plain", "SASL_SSL", username="ann", password=PASSWORD),
            "scram": way_in(
                "scram",
                "SASL_SSL",
                sasl_mechanism="SCRAM-SHA-512",
                username="bob",
                password=PASSWORD,
            ),
            "certificate": way_in(
                "certificate", "SSL", cert_file=str(client_cert), key_file=str(client_key)
            ),
        }


def variables(kafka):
    fields = asdict(kafka)
    servers = fields.pop("servers")
    details = {f"NEARFLOW_KAFKA_{name.upper()}": value for name, value in fields.items() if value}
    return {"NEARFLOW_KAFKA": servers, **details}


@pytest.mark.parametrize("way", ["plain", "scram", "certificate"])
def test_an_edge_passes_through_every_role(secured, way):
    with serve(**variables(secured[way])) as (process, url), Client(url) as client:
        receipt = client.add([("ann", "Tea"), ("ann", "Coffee")])
        answer = client.top(item="Tea", after=receipt.position)
        assert [result.id for result in answer.results] == ["Coffee"]
        process.terminate()
        assert PASSWORD not in "".join(process.communicate())


@pytest.mark.parametrize("way", ["plain", "scram"])
def test_a_wrong_password_is_a_clear_error(secured, way, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.3)
    kafka = replace(secured[way], password="wrong-horse")
    for connect in (clients.admin, clients.producer):
        with pytest.raises(Unavailable, match=f"refused the login of '{kafka.username}'"):
            connect(kafka)


def test_serve_reports_a_wrong_password_without_showing_it(secured):
    done = run("serve", "--port", 0, **variables(replace(secured["plain"], password="wrong-horse")))
    assert done.returncode == 1
    assert "refused the login of 'ann'" in done.stderr
    assert "wrong-horse" not in done.stdout + done.stderr


def test_a_failed_handshake_names_its_cause(secured, monkeypatch):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.5)
    kafka = secured["certificate"]
    faults = [
        (replace(kafka, ca_file=kafka.cert_file), "certificate verify failed"),
        (replace(kafka, servers=kafka.servers.replace("127.0.0.1", "localhost")), "mismatch"),
        (replace(kafka, cert_file=None, key_file=None), "client certificate"),
        (KafkaSettings(kafka.servers), "no broker answered over PLAINTEXT"),
    ]
    for settings, cause in faults:
        with pytest.raises(Unavailable, match=cause):
            clients.admin(settings)


def test_unreadable_certificates_are_named(secured, tmp_path):
    kafka = secured["certificate"]
    with pytest.raises(BadInput, match=r"CA file .*absent\.pem"):
        clients.admin(replace(kafka, ca_file=str(tmp_path / "absent.pem")))
    with pytest.raises(BadInput, match=r"certificate and key from .*ann\.pem"):
        clients.admin(replace(kafka, key_file=None))
