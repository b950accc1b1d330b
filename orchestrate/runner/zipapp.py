"""Packs the runner and the proxy service as zip files, and holds the scripts that start them."""

from __future__ import annotations

import base64
import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from functools import cache
from importlib import resources
from pathlib import PurePosixPath

from orchestrate.wire.protocol import ROUTES
from orchestrate.wire.proxy_tokens import RUNNER

# The container's own exit codes. It ends with 0 when it has finished, or has lost its lease.
CANNOT_CONFINE = 70
PYTHON_TOO_OLD = 71
API_UNREACHABLE = 72
TERMINATED = 143

# The script, for `python3 -I -c`, that downloads and starts the runner. It uses only syntax that
# every Python 3 has, so that an old one can report its version. The opener has no handler for
# proxies or redirects, which would leak the token. The downloaded file has no name, so the agent
# cannot replace it.
BOOTSTRAP = f"""\
import os, signal, sys
def leave(code, why):
    os.write(2, ("orchestrate: " + why + "\\n").encode("utf-8", "replace"))
    os._exit(code)
if sys.version_info < (3, 9):
    leave({PYTHON_TOO_OLD}, "The image's python3 is %d.%d. Use an image with 3.9 or later."
          % sys.version_info[:2])
signal.signal(signal.SIGTERM, lambda *_: leave({TERMINATED}, "Stopped by SIGTERM."))
import hashlib, random, runpy, tempfile, time, urllib.request as web, zipfile
opener = web.OpenerDirector()
for name in ("HTTPHandler", "HTTPSHandler", "UnknownHandler"):
    if hasattr(web, name):
        opener.add_handler(getattr(web, name)())
url = os.environ.get("ORCHESTRATE_API", "").rstrip("/") + "{ROUTES}/program"
token, proxy = os.environ.get("ORCHESTRATE_LEASE_TOKEN", ""), os.environ.get("ORCHESTRATE_PROXY")
def request():
    made = web.Request(url, headers=dict(Authorization="Bearer " + token))
    if proxy:
        digest = hashlib.sha256(("{RUNNER}." + token).encode()).hexdigest()
        shown = ".".join(["{RUNNER}", token.rpartition(".")[0], digest])
        made.add_header("Proxy-Authorization", "Bearer " + shown)
        made.set_proxy(proxy, "http")
    return made
try:
    program = tempfile.TemporaryFile()
except OSError as error:
    leave({CANNOT_CONFINE}, "Cannot store the runner (%s). Make /tmp writable." % error)
pause, deadline = 0.25, time.monotonic() + 180
while True:
    try:
        with opener.open(request(), timeout=35) as reply:
            if reply.status == 401:
                sys.exit(0)
            problem = "status %d" % reply.status
            hopeless = reply.status < 500 and reply.status not in (408, 429)
            if reply.status == 200:
                program.write(reply.read())
                program.flush()
                if zipfile.is_zipfile(program):
                    break
                problem = "the answer is not a zip file"
    except Exception as error:
        problem, hopeless = error, isinstance(error, ValueError)
    if hopeless or time.monotonic() > deadline:
        leave({API_UNREACHABLE}, "Could not fetch the runner from %s (%s). Check that the task has "
              "a route to the API, and the image has CA certificates." % (url, problem))
    time.sleep(pause * random.uniform(0.5, 1))
    pause = min(pause * 2, 15)
runpy.run_path("/proc/self/fd/%d" % program.fileno(), run_name="__main__")
"""

# Only what the proxy imports, since a task definition's size is limited.
_PROXY_FILES = (
    "runner/process/event_loop.py",
    "runner/network/proxy_service.py",
    "runner/network/proxy.py",
    "runner/scripts/relay.py",
    "wire/allowlist.py",
    "wire/proxy_tokens.py",
)
_UNPACK_PROXY = """\
import base64, os, runpy, sys, zlib
program = os.memfd_create("gate")
os.write(program, zlib.decompress(base64.b64decode(sys.argv.pop(1))))
runpy.run_path("/proc/self/fd/%d" % program, run_name="__main__")
"""


@cache
def build() -> bytes:
    """Return the zip file that a container runs: the runner, `wire/` and the harnesses."""
    sources = [path for package in ("runner", "wire", "harnesses") for path in _sources(package)]
    return _pack("orchestrate.runner.entry", sources)


def proxy_service_command(url: str, host: str, port: int) -> list[str]:
    """Return a command that embeds the proxy service, so it needs no custom image or download."""
    packed = _pack("orchestrate.runner.network.proxy_service", _PROXY_FILES)
    program = base64.b64encode(zlib.compress(packed)).decode()
    return ["python3", "-I", "-c", _UNPACK_PROXY, program, url, host, str(port)]


def _sources(folder: str) -> Iterator[str]:
    for entry in (resources.files("orchestrate") / folder).iterdir():
        if entry.is_dir():
            yield from _sources(f"{folder}/{entry.name}")
        elif entry.name.endswith(".py"):
            yield f"{folder}/{entry.name}"


def _pack(entry: str, paths: Iterable[str]) -> bytes:
    """Zip these files. The same sources give the same bytes: no dates, and no compression."""
    files = {"__main__.py": f"from {entry} import main\n\nmain()\n".encode()}
    for path in paths:
        packed = PurePosixPath("orchestrate", path)
        files[str(packed)] = (resources.files("orchestrate") / path).read_bytes()
        for package in list(packed.parents)[:-1]:
            files.setdefault(f"{package}/__init__.py", b"")
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in sorted(files):
            archive.writestr(zipfile.ZipInfo(name), files[name])
    return content.getvalue()
