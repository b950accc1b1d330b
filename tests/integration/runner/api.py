"""The runner's routes and a blob store, on loopback, in front of a `MemoryLink`."""

import hashlib
import json
import secrets
import threading
from collections import defaultdict
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from orchestrate.runner import zipapp
from orchestrate.wire.protocol import ROUTES

BASE = "/stage/$default"


class Api(ThreadingHTTPServer):
    """`troubles[route]` are used up before it answers well: a status, "hang up" or "cut short"."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.origin = f"http://127.0.0.1:{self.server_port}"
        self.url = self.origin + BASE
        self.token = secrets.token_hex(16)
        self.link = None
        self.troubles = defaultdict(list)
        self.requests = []  # (route, whether it came with a token)
        self._thread = threading.Thread(target=self.serve_forever, args=[0.01])
        self._thread.start()

    def close(self):
        self.shutdown()
        self._thread.join()
        self.server_close()

    def count(self, route):
        return [seen for seen, _ in self.requests].count(route)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        api = self.server
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        route, _, name = self.path.removeprefix(BASE + ROUTES)[1:].partition("/")
        bearer = self.headers.get("Authorization")
        api.requests.append((route, bearer is not None))
        trouble = api.troubles[route].pop(0) if api.troubles[route] else None
        if trouble == "hang up":
            return
        if isinstance(trouble, int):
            self._send(trouble, b"no luck", Location=f"{api.origin}/elsewhere")
        elif route != "store" and bearer != f"Bearer {api.token}":
            self._send(401, b"")
        else:
            answer = getattr(self, f"_{self.command.lower()}_{route}")(name, body)
            data = json.dumps(answer).encode() if isinstance(answer, dict) else answer or b""
            self._send(204 if answer is None else 200, data, whole=trouble != "cut short")

    do_POST = do_PUT = do_GET

    def _send(self, status, data, whole=True, **headers):
        self.send_response(status)
        for name, value in {"Content-Length": len(data), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(data if whole else data[: len(data) // 2])

    def _get_program(self, name, body):
        return zipapp.build()

    def _post_begin(self, name, body):
        return self.server.link.begin()

    def _post_report(self, name, body):
        self.server.link.report(json.loads(body))

    def _post_finish(self, name, body):
        self.server.link.finish(json.loads(body))

    def _get_blobs(self, name, body):
        return {"url": f"{self.server.origin}/store/{name}"}

    def _post_blobs(self, name, body):
        blob = json.loads(body)
        return self._get_blobs(blob["sha256"], b"") | {"headers": {"x-size": str(blob["size"])}}

    def _get_store(self, name, body):
        return self.server.link.blobs[name]

    def _put_store(self, name, body):
        assert (name, self.headers["x-size"]) == (hashlib.sha256(body).hexdigest(), str(len(body)))
        self.server.link.blobs[name] = body

    def log_message(self, *_):
        pass
