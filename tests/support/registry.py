"""A Schema Registry on loopback, with the routes that a reader uses."""

import base64
import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro


def framed(id, body):
    return b"\0" + id.to_bytes(4) + body


def avro(schema, datum):
    out = io.BytesIO()
    fastavro.schemaless_writer(out, schema, datum)
    return out.getvalue()


class MockRegistry:
    """Set `status` to make it fail. `requests` holds the paths that were asked for."""

    def __init__(self, login=None):
        self.login, self.status, self.requests = login, None, []
        self._entries, self._ids = {}, 0
        registry = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                status, document = registry._answer(self.path, self.headers["Authorization"])
                self.send_response(status)
                self.end_headers()
                self.wfile.write(json.dumps(document).encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=[0.01], daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def register(self, schema, kind="AVRO", subject=None, references=()):
        """Return the schema's id. `references` are the subjects of the schemas that it uses."""
        entry = {"schema": schema if isinstance(schema, str) else json.dumps(schema)}
        if kind != "AVRO":
            entry["schemaType"] = kind
        if references:
            entry["references"] = [{"name": s, "subject": s, "version": 1} for s in references]
        self._ids += 1
        self._entries[f"/schemas/ids/{self._ids}"] = entry
        if subject:
            self._entries[f"/subjects/{subject}/versions/1"] = entry
        return self._ids

    def _answer(self, target, authorization):
        path = target.partition("?")[0]
        self.requests.append(path)
        if (
            self.login
            and authorization != f"Basic {base64.b64encode(self.login.encode()).decode()}"
        ):
            return 401, {"error_code": 401, "message": "Unauthorized"}
        if self.status:
            return self.status, {"error_code": self.status, "message": "Failed"}
        if path in self._entries:
            return 200, self._entries[path]
        code = {"schemas": 40403, "subjects": 40401}.get(path.split("/")[1], 404)
        return 404, {"error_code": code, "message": "Not found"}
