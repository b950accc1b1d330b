"""The proxy as a service outside the tasks. It has no AWS rights, and asks the API for each list.

The source of this module and its imports goes into a task definition, whose size is limited.
"""

from __future__ import annotations

import http.client
import json
import re
import resource
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import closing
from urllib.parse import urlsplit

from orchestrate.runner.network.proxy import Denied, Proxy, Request, connect
from orchestrate.wire.allowlist import AllowList, join_port
from orchestrate.wire.proxy_tokens import RUNNER

REMEMBER_SECONDS = 30.0
API_SECONDS = 10.0
MOST_CLIENTS = 2000  # two threads and two buffers each, in half a gigabyte
_BEARER = re.compile(r"Bearer ([\w.-]{1,400})", re.ASCII)


class ProxyService:
    """Checks each request against its proxy token's allow-list, which it caches briefly."""

    def __init__(self, url: str, clock: Callable[[], float] = time.monotonic) -> None:
        """`url` is the API route that returns a proxy token's allow-list."""
        self._url = urlsplit(url)
        self._clock = clock
        self._lock = threading.Lock()
        self._lists: dict[str, tuple[float, AllowList]] = {}

    def dial(self, request: Request) -> socket.socket:
        if not (bearer := _BEARER.fullmatch(request.authorization)):
            raise Denied(403, "This proxy takes an attempt's pass. Use the one in HTTPS_PROXY.")
        return connect(self._allow_list(bearer[1]), request.host, request.port)

    def _allow_list(self, token: str) -> AllowList:
        now = self._clock()
        expires, allowed = self._lists.get(token, (now, None))
        if allowed and now < expires:
            return allowed
        entries = self._fetch_entries(token)
        if token.startswith(f"{RUNNER}."):
            entries.append(join_port(self._url.hostname or "", self._url.port or 443))
        allowed = AllowList(entries)
        with self._lock:
            self._lists = {key: cached for key, cached in self._lists.items() if now < cached[0]}
            self._lists[token] = (now + REMEMBER_SECONDS, allowed)
        return allowed

    def _fetch_entries(self, token: str) -> list[str]:
        secure = self._url.scheme == "https"
        kind = http.client.HTTPSConnection if secure else http.client.HTTPConnection
        try:
            with closing(kind(self._url.netloc, timeout=API_SECONDS)) as api:
                api.request("GET", self._url.path, headers={"Authorization": f"Bearer {token}"})
                with api.getresponse() as reply:
                    if reply.status == 200:
                        return list(json.load(reply)["allow"])
                    if reply.status == 401:
                        raise Denied(403, "The attempt has ended, or its pass is not valid.")
                    problem = f"status {reply.status}"
        except (OSError, http.client.HTTPException, ValueError) as error:
            problem = str(error)
        raise Denied(503, f"The proxy cannot get the list from the API ({problem}). Try again.")


def main() -> None:
    url, host, port = sys.argv[1:]
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(most, 4 * MOST_CLIENTS), most))
    listener = socket.create_server((host, int(port)), backlog=socket.SOMAXCONN)
    Proxy(listener, ProxyService(url).dial, lambda line: print(line, flush=True), MOST_CLIENTS)
    print(f"Listening on port {listener.getsockname()[1]}", flush=True)
    threading.Event().wait()
