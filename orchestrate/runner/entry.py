"""The runner as the entry process of a container. `zipapp.BOOTSTRAP` starts it."""

from __future__ import annotations

import os
import queue
import signal
import threading
from pathlib import Path
from typing import NoReturn

from orchestrate.runner.attempt import Confined, Runner
from orchestrate.runner.container import reuse
from orchestrate.runner.files.input_cache import Copies, InputCache
from orchestrate.runner.link.http_link import HttpLink
from orchestrate.runner.network.forwarding import Forwarding
from orchestrate.runner.process.confinement import Confinement, RunnerError
from orchestrate.runner.zipapp import API_UNREACHABLE, CANNOT_CONFINE, TERMINATED

# ECS sends SIGKILL 120 s after SIGTERM. The command's grace period comes first, then the log.
LONGEST_GRACE, SHUTDOWN_SECONDS = 100.0, 10.0
INPUT_CACHE = Path("/run/orchestrate-inputs")


def main() -> NoReturn:
    """Run the container's attempts, each in a forked process so that it starts clean."""
    api, token = os.environ["ORCHESTRATE_API"], os.environ["ORCHESTRATE_LEASE_TOKEN"]
    proxy = os.environ.get("ORCHESTRATE_PROXY")
    first, reused = HttpLink(api, token, proxy), os.environ.get("ORCHESTRATE_REUSE") == "run"
    if reused:
        reuse.save_originals()
    while True:
        child = os.fork()
        if not child:
            _attempt(HttpLink(api, token, proxy), Forwarding(proxy, token) if proxy else None)
        code = _act_as_init(child)
        if code or not reused:
            os._exit(code)
        signal.signal(signal.SIGTERM, lambda *_: _exit(TERMINATED, "Stopped by SIGTERM."))
        reuse.restore_originals()
        next_token = reuse.next_token(first)
        if next_token in (None, token):  # the same token means that its runner gave up
            os._exit(0)
        token = str(next_token)


def _attempt(link: HttpLink, egress: Forwarding | None) -> NoReturn:
    try:
        confinement = _confine()
    except RunnerError as error:
        _exit(CANNOT_CONFINE, f"Cannot confine the agent: {error}")

    def confine() -> Confined:
        # A container serves one run, and only root can change the inputs.
        return Confined(confinement, Copies(InputCache(INPUT_CACHE), "run", writable=False))

    _run_and_exit(Runner(link, confine, egress))


def _act_as_init(runner: int) -> int:
    """Reap orphans and forward SIGTERM until the runner exits, then return its exit code.

    Process 1 inherits the agent's orphans. Reaping them in the runner would race with Popen.
    """
    signal.signal(signal.SIGTERM, lambda number, _: os.kill(runner, number))
    while True:
        ended, status = os.wait()
        if ended == runner:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            code = os.waitstatus_to_exitcode(status)
            if code < 0:
                _exit(128 - code, f"The runner was killed by signal {-code}.")
            return code


def _confine() -> Confinement:
    try:
        # Imported here because Python may be built without ctypes, which must be a RunnerError.
        from orchestrate.runner.container.other_user import OtherUser

        # An allow-list is enforced by the task's subnet, whose only route out is the proxy.
        network = os.environ.get("ORCHESTRATE_NETWORK") in ("open", "list")
        return OtherUser(_original_environment(), network=network)
    except ImportError as error:
        raise RunnerError(f"{error}. Use a python3 with the whole standard library.") from error
    except OSError as error:
        raise RunnerError(f"{error}. Let root write to /run, /tmp, /work and /home.") from error


def _original_environment() -> dict[bytes, bytes]:
    """Return the environment that the process started with. `os.environ` gains a locale."""
    block = Path("/proc/self/environ").read_bytes()
    entries = (entry.partition(b"=") for entry in block.split(b"\0"))
    return {name: value for name, _, value in entries if name}


def _run_and_exit(runner: Runner) -> NoReturn:
    """Run the attempt until it ends or SIGTERM arrives, then exit the process."""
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
    code, reason = endings.get()
    runner.abandon()
    thread.join(min(runner.stop_grace, LONGEST_GRACE))
    runner.end_grace()
    thread.join(SHUTDOWN_SECONDS)
    _exit(code, reason)


def _exit(code: int, reason: str) -> NoReturn:
    if reason:
        os.write(2, f"orchestrate: {reason}\n".encode(errors="replace"))
    os._exit(code)  # without waiting for a thread that is still in a request
