"""Start servers on free loopback ports, and talk to them as any HTTP client would."""

import http.client
import json
import socket
from contextlib import closing, contextmanager
from urllib.parse import urlsplit

from nearflow.schemas.settings import Settings
from nearflow.services.http.server import address, listen, serve_http


@contextmanager
def served(runtime, port=0):
    """Yield the URL of a server for `runtime` in this process."""
    with listen("127.0.0.1", port) as listener, serve_http(runtime, listener):
        yield address(listener)


@contextmanager
def served_engine(port=0, **settings):
    from nearflow.services.embedded.runtime import Embedded

    with closing(Embedded(Settings(**settings))) as runtime, served(runtime, port) as url:
        yield url


@contextmanager
def dead_url():
    """Yield a URL whose port is ours but refuses connections."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield address(held)


def connect(url):
    return closing(http.client.HTTPConnection(urlsplit(url).netloc, timeout=120))


def request(url, method, target, body=None, headers=None):
    """Return (status, JSON document). A list or dict is sent as JSON, an iterator in chunks."""
    if isinstance(body, list | dict):
        body = json.dumps(body)
    with connect(url) as connection:
        connection.request(method, target, body, headers or {})
        response = connection.getresponse()
        return response.status, json.load(response)


def get(url, target):
    return request(url, "GET", target)


def post(url, target, body=None, headers=None):
    return request(url, "POST", target, body, headers)
