"""The HTTP server of `serve`, which stands in for API Gateway and for S3's signed URLs.

Each API request is converted to the event that API Gateway would send.
"""

import base64
import errno
import re
import secrets
import shutil
import socket
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from http.server import BaseHTTPRequestHandler
from socketserver import ThreadingTCPServer
from typing import Any
from urllib.parse import parse_qs

from orchestrate.api.app import handle
from orchestrate.api.problems import BadRequest, problem_of, too_large
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.local import transfers
from orchestrate.local.blobs import FolderBlobs
from orchestrate.model import limits
from orchestrate.ports import attachment

_CHUNK_BYTES = 256 * 1024
_MAX_DRAIN_BYTES = 16 * limits.MIB


class Server(ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 128

    def __init__(self, services: Services, host: str, port: int) -> None:
        assert isinstance(services.blobs, FolderBlobs)
        self.services = services
        self.blobs = services.blobs
        self.secret = secrets.token_bytes(32)
        self.address_family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            super().__init__((host, port), _RequestHandler)
        except OSError as error:
            if error.errno == errno.EADDRINUSE:
                raise Refused(
                    f"Port {port} is taken. Stop what uses it, or choose another with --port."
                ) from None
            raise Refused(
                f"Cannot listen on {host}, port {port}: {error.strerror}. Check --host and --port."
            ) from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{self.server_address[1]}"

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), ConnectionError | TimeoutError):
            super().handle_error(request, client_address)


class _RequestHandler(BaseHTTPRequestHandler):
    server: Server
    protocol_version = "HTTP/1.1"
    default_request_version = "HTTP/1.0"  # so that even a garbled request gets a status line
    disable_nagle_algorithm = True
    timeout = 60

    def __getattr__(self, name: str) -> Callable[[], None]:
        """Send every HTTP method to the API, which knows the methods that each path accepts."""
        if name.startswith("do_"):
            return self._handle_request
        raise AttributeError(name)

    def version_string(self) -> str:
        return "Orchestrate"

    def log_message(self, format: str, *args: Any) -> None:
        """Log nothing: a signed URL is a credential, and polling would flood the log."""

    def send_error(self, code: int, message: str | None = None, explain: str | None = None) -> None:
        self._refuse(BadRequest(code, f"This is not a request that can be read: {message}."))

    def _handle_request(self) -> None:
        self._unread = 0
        try:
            self._unread = self._declared_length()
            if self.path.startswith(transfers.PATH):
                self._transfer()
            else:
                self._call_api()
        except (ConnectionError, TimeoutError):
            raise
        except Exception as error:
            # Drain the body first, or a client still sending would get a reset, not the error.
            if self._unread <= _MAX_DRAIN_BYTES:
                with suppress(BadRequest):
                    for _ in self._body():
                        pass
            self._refuse(error)

    def _declared_length(self) -> int:
        if "Transfer-Encoding" in self.headers:
            raise BadRequest(411, "A body in chunks is not taken. Send a Content-Length.")
        length = ",".join(self.headers.get_all("Content-Length", ["0"])).strip()
        if not re.fullmatch("[0-9]{1,18}", length):
            raise BadRequest(400, "Content-Length is not a number. Send one number of bytes.")
        return int(length)

    def _body(self) -> Iterator[bytes]:
        while self._unread:
            chunk = b""
            with suppress(OSError):
                chunk = self.rfile.read(min(self._unread, _CHUNK_BYTES))
            if not chunk:
                self._unread = 0
                raise BadRequest(400, "The body is shorter than its Content-Length. Send it again.")
            self._unread -= len(chunk)
            yield chunk

    def _transfers(self) -> transfers.LocalTransfers:
        """Return a URL signer for the host name that the client used, which may be a proxy's."""
        scheme = "https" if self.headers.get("X-Forwarded-Proto") == "https" else "http"
        host = self.headers.get("Host")
        origin = f"{scheme}://{host}" if host else self.server.url
        return transfers.LocalTransfers(origin, self.server.secret, self.server.services.clock)

    def _call_api(self) -> None:
        if self._unread > limits.REQUEST_BYTES:
            raise too_large()
        path, _, query = self.path.partition("?")
        params = parse_qs(query, keep_blank_values=True)
        event = {
            "version": "2.0",
            "routeKey": "$default",
            "rawPath": path,
            "rawQueryString": query,
            "queryStringParameters": {name: ",".join(values) for name, values in params.items()},
            "headers": {at.lower(): ",".join(self.headers.get_all(at, [])) for at in self.headers},
            "requestContext": {"stage": "$default", "http": {"method": self.command, "path": path}},
            "body": base64.b64encode(b"".join(self._body())).decode(),
            "isBase64Encoded": True,
        }
        response = handle(self.server.services, self._transfers(), event)
        text = response["body"]
        body = base64.b64decode(text) if response["isBase64Encoded"] else text.encode()
        self._reply(response["statusCode"], response["headers"], body)

    def _transfer(self) -> None:
        grant, blobs = self._transfers().grant_of(self.command, self.path), self.server.blobs
        if self._unread != grant.size:
            raise Refused(f"The URL was made for a body of {grant.size:,} bytes. Ask for another.")
        if self.command == "PUT":
            blobs.put_chunks(grant.key, grant.checked(self._body()))
            self._reply(200, {}, b"")
            return
        with blobs.open(grant.key) as stream:
            headers = {
                "Content-Type": "application/octet-stream",
                "X-Content-Type-Options": "nosniff",
            }
            if grant.name:
                headers["Content-Disposition"] = attachment(grant.name)
            self._begin_reply(200, headers, blobs.size(grant.key) or 0)
            shutil.copyfileobj(stream, self.wfile, _CHUNK_BYTES)

    def _refuse(self, error: Exception) -> None:
        problem = problem_of(error)
        headers = problem.headers | {"Connection": "close"}
        self._reply(problem.status_code, headers, (problem.body or "").encode())

    def _reply(self, status: int, headers: Mapping[str, Any], body: bytes) -> None:
        self._begin_reply(status, headers, len(body))
        if self.command != "HEAD":
            self.wfile.write(body)

    def _begin_reply(self, status: int, headers: Mapping[str, Any], length: int) -> None:
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, value)
        if status != 204:
            self.send_header("Content-Length", str(length))
        self.end_headers()
