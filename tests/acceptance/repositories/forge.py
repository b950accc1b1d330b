"""A git server on loopback: git's own `http-backend`, behind a password and optionally TLS."""

import base64
import ssl
import subprocess
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from tests.acceptance.repositories.sample import ENV
from tests.cloud.certificate import write_certificate

TOKEN = "forge-token-0123456789"


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        forge, shown = self.server, self.headers.get("Authorization", "")
        password = base64.b64decode(shown.removeprefix("Basic ")).decode().partition(":")[2]
        forge.passwords.add(password)
        path, _, query = self.path.partition("?")
        if forge.redirect:
            return self._reply(302, {"Location": forge.redirect + self.path})
        if forge.token and password != forge.token:
            return self._reply(401, {"WWW-Authenticate": 'Basic realm="git"'})
        forge.before(self.path)
        env = ENV | {
            "GIT_PROJECT_ROOT": str(forge.root),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            "REQUEST_METHOD": self.command,
            "PATH_INFO": path,
            "QUERY_STRING": query,
            "REMOTE_USER": "somebody",
        }
        given = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        done = subprocess.run(["git", "http-backend"], input=given, env=env, capture_output=True)
        head, _, body = done.stdout.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        return self._reply(int(headers.pop("Status", "200").split()[0]), headers, body)

    do_POST = do_GET

    def _reply(self, status, headers, body=b""):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(body)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *_):
        pass


class _Forge(ThreadingHTTPServer):
    def handle_error(self, *_):
        """A client that does not trust the certificate hangs up."""


@contextmanager
def forge_serving(root, *, tls=False, host="127.0.0.1"):
    """Serves the repositories in `root`. `passwords` collects every one that it was shown."""
    root.mkdir()
    with _Forge((host, 0), _Handler) as forge:
        forge.root, forge.token, forge.passwords, forge.redirect = root, TOKEN, set(), None
        forge.before = lambda _path: None
        forge.url = f"{'https://localhost' if tls else 'http://' + host}:{forge.server_port}"
        if tls:
            forge.certificate = root / "certificate.pem"
            write_certificate(forge.certificate, root / "key.pem")
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(forge.certificate, root / "key.pem")
            forge.socket = context.wrap_socket(forge.socket, server_side=True)
        thread = threading.Thread(target=forge.serve_forever, args=[0.05])
        thread.start()
        try:
            yield forge
        finally:
            forge.shutdown()
            thread.join()
