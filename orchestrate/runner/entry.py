"""The runner as the entry process of a container. `zipapp.BOOTSTRAP` starts it."""

from __future__ import annotations

import os
import queue
import signal
import threading
from pathlib import Path
from typing import NoReturn

from orchestrate.runner.attempt import Runner
from orchestrate.runner.container import reuse
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.network.forwarding import Forwarding
from orchestrate.runner.process.confinement import Confinement, RunnerError
from orchestrate.runner.zipapp import API_UNREACHABLE, CANNOT_CONFINE, TERMINATED

LAST_WORDS_SECONDS = 10.0  # ECS sends SIGKILL 30 s after SIGTERM


def main() -> NoReturn:
    """Each attempt has a process of its own, so that a reused container starts it clean."""
    api, token = os.environ["ORCHESTRATE_API"], os.environ["ORCHESTRATE_LEASE_TOKEN"]
    proxy = os.environ.get("ORCHESTRATE_PROXY")
    first, reused = HttpLink(api, token, proxy), os.environ.get("ORCHESTRATE_REUSE") == "run"
    if reused:
        reuse.keep_originals()
    while True:
        child = os.fork()
        if not child:
            _attempt(HttpLink(api, token, proxy), Forwarding(proxy, token) if proxy else None)
        code = _act_as_init(child)
        if code or not reused:
            os._exit(code)
        signal.signal(signal.SIGTERM, lambda *_: _leave(TERMINATED, "Stopped by SIGTERM."))
        reuse.restore_originals()
        following = reuse.next_token(first)
        if following in (None, token):  # the same again: its runner gave it up
            os._exit(0)
        token = str(following)


def _attempt(link: HttpLink, way_out: Forwarding | None) -> NoReturn:
    try:
        confinement = _confine()
    except RunnerError as error:
        _leave(CANNOT_CONFINE, f"Cannot confine the agent: {error}")
    _see_through(Runner(link, lambda: confinement, way_out))


def _act_as_init(runner: int) -> int:
    """Process 1 inherits the agent's orphans. Waiting for them in the runner would race Popen."""
    signal.signal(signal.SIGTERM, lambda number, _: os.kill(runner, number))
    while True:
        ended, status = os.wait()
        if ended == runner:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            code = os.waitstatus_to_exitcode(status)
            if code < 0:
                _leave(128 - code, f"The runner was killed by signal {-code}.")
            return code


def _confine() -> Confinement:
    try:
        # Imported here because Python may be built without ctypes, which is a refusal too.
        from orchestrate.runner.container.other_user import OtherUser

        # With a list, it is the task's subnet that has no way out but the proxy.
        network = os.environ.get("ORCHESTRATE_NETWORK") in ("open", "list")
        return OtherUser(_given_environment(), network=network)
    except ImportError as error:
        raise RunnerError(f"{error}. Use a python3 with the whole standard library.") from error
    except OSError as error:
        raise RunnerError(f"{error}. Let root write to /run, /tmp, /work and /home.") from error


def _given_environment() -> dict[bytes, bytes]:
    """Not `os.environ`, to which Python adds a locale."""
    block = Path("/proc/self/environ").read_bytes()
    entries = (entry.partition(b"=") for entry in block.split(b"\0"))
    return {name: value for name, _, value in entries if name}


def _see_through(runner: Runner) -> NoReturn:
    # The runner has a thread of its own, so that the signal handler never interrupts it in a lock.
    endings: queue.SimpleQueue[tuple[int, str]] = queue.SimpleQueue()

    def run() -> None:
        try:
            runner.run()
        except Exception as error:
            endings.put((API_UNREACHABLE, f"Could not deliver the outcome. {error}"))
        else:
            endings.put((0, ""))

    signal.signal(signal.SIGTERM, lambda *_: endings.put((TERMINATED, "Stopped by SIGTERM.")))
    thread = threading.Thread(target=run, name="runner", daemon=True)
    thread.start()
    code, why = endings.get()
    runner.abandon()
    thread.join(LAST_WORDS_SECONDS)
    _leave(code, why)


def _leave(code: int, why: str) -> NoReturn:
    if why:
        os.write(2, f"orchestrate: {why}\n".encode(errors="replace"))
    os._exit(code)  # without waiting for a thread that is still in a request
