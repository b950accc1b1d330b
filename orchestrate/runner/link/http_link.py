"""The link of a runner on another machine: the routes at `protocol.ROUTES`."""

from __future__ import annotations

import errno
import hashlib
import io
import json
import shutil
import tempfile
import urllib.request
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from http.client import HTTPException, HTTPResponse
from typing import IO, Any, cast
from urllib.parse import quote

from orchestrate.runner.process.confinement import RunnerError
from orchestrate.wire.protocol import (
    ROUTES,
    Assignment,
    Call,
    LeaseLost,
    Outcome,
    Reply,
    Report,
    Unreachable,
)
from orchestrate.wire.proxy_tokens import RUNNER, proxy_token

TIMEOUT = 35.0  # seconds without data; API Gateway gives up at 30
EXPLANATION_BYTES = 500
API = "the API"
STORE = "the blob store"


class HttpLink:
    """A `Link` over HTTP. It tries each call once, and leaves retries to `Delivery`."""

    def __init__(self, api: str, token: str, proxy: str | None = None) -> None:
        """`proxy` is the HOST:PORT of the deployment's proxy, for a task with no other route."""
        self._proxy = proxy
        self._proxy_token = proxy_token(RUNNER, token)
        self._routes = api.rstrip("/") + ROUTES
        self._headers = {"Authorization": f"Bearer {token}", "Content-Type": "application/json"}
        # Not `build_opener`, which follows redirects and the image's proxy with the token.
        self._opener = urllib.request.OpenerDirector()
        for name in ("HTTPHandler", "HTTPSHandler", "UnknownHandler"):
            if hasattr(urllib.request, name):  # Python may be built without TLS
                self._opener.add_handler(getattr(urllib.request, name)())

    def begin(self) -> Assignment:
        return cast(Assignment, json.loads(self._call("POST", "/begin", {})))

    def report(self, report: Report) -> None:
        self._call("POST", "/report", report)

    def finish(self, outcome: Outcome) -> None:
        self._call("POST", "/finish", outcome)

    def call(self, call: Call) -> Reply:
        return cast(Reply, json.loads(self._call("POST", "/call", call)))

    def hand_back(self) -> None:
        self._call("POST", "/hand-back", {})

    def next_token(self) -> str | None:
        return cast("str | None", json.loads(self._call("POST", "/next", {}))["token"])

    def open(self, blob: str) -> IO[bytes]:
        """Download a blob to a temporary file, so that a broken download can be retried whole."""
        url = json.loads(self._call("GET", f"/blobs/{quote(blob)}"))["url"]
        with ExitStack() as on_error:
            file = on_error.enter_context(tempfile.TemporaryFile())
            with self._exchange(STORE, urllib.request.Request(url)) as reply:
                shutil.copyfileobj(reply, file)
                if reply.length:  # reading in pieces does not notice an early end
                    raise Unreachable(f"A download from {STORE} was cut short.")
            file.seek(0)
            on_error.pop_all()
        return file

    def upload(self, data: bytes) -> str:
        digest = hashlib.sha256(data).hexdigest()
        self.upload_file(io.BytesIO(data), len(data), digest)
        return digest

    def upload_file(self, file: IO[bytes], size: int, sha256: str) -> None:
        upload = json.loads(self._call("POST", "/blobs", {"sha256": sha256, "size": size}))
        headers = {"Content-Type": "application/octet-stream", "Content-Length": str(size)}
        request = urllib.request.Request(upload["url"], file, headers | upload["headers"])
        request.method = "PUT"
        with self._exchange(STORE, request):
            pass

    def _call(self, method: str, route: str, message: Mapping[str, Any] | None = None) -> bytes:
        body = None if message is None else json.dumps(message).encode()
        request = urllib.request.Request(self._routes + route, body, self._headers, method=method)
        with self._exchange(API, request) as reply:
            return reply.read()

    @contextmanager
    def _exchange(self, peer: str, request: urllib.request.Request) -> Iterator[HTTPResponse]:
        """Send a request and yield its reply. Errors omit the URL, as a signed one is a secret."""
        if self._proxy:
            request.add_header("Proxy-Authorization", f"Bearer {self._proxy_token}")
            request.set_proxy(self._proxy, "http")
        try:
            reply = self._opener.open(request, timeout=TIMEOUT)
        except (OSError, HTTPException) as error:
            raise Unreachable(f"There was no answer from {peer} ({error}).") from error
        with reply:
            try:
                _check_status(peer, reply)
                yield reply
            except (OSError, HTTPException) as error:
                if isinstance(error, OSError) and error.errno == errno.ENOSPC:
                    raise RunnerError("the disk is full. Raise resources.disk.") from error
                raise Unreachable(f"The answer from {peer} broke off ({error}).") from error


def _check_status(peer: str, reply: HTTPResponse) -> None:
    if 200 <= reply.status < 300:
        return
    if reply.status == 401 and peer == API:
        raise LeaseLost
    body = " ".join(reply.read(EXPLANATION_BYTES).decode(errors="replace").split())
    problem = f"The answer from {peer} was {reply.status} ({body or reply.reason})."
    if reply.status >= 500 or reply.status in (408, 429):
        raise Unreachable(problem)
    raise RunnerError(problem)
