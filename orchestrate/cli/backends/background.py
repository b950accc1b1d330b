"""A background process that executes runs on this machine, until they end or wait for a person."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from orchestrate.cli.terminal.signals import interruptions
from orchestrate.data_folder import data_folder
from orchestrate.engine.core.failures import logging_failure
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.queries.blocked import is_idle
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import Refused, Unavailable
from orchestrate.local.installation import Installation
from orchestrate.model.records import RunRef

_LOG = "background.log"
# A claim is retried, as another process's sweep holds a run for a moment. A process that holds
# the run for longer is executing it.
_CLAIM_PAUSES = (0, 0.2, 1)
_IDLE_CHECK_SECONDS = 1


def continue_in_background(runs: Sequence[RunRef], *, sandbox: bool) -> None:
    """Start a background process for the runs. Call it after this process has released them.

    A run that another process executes stays with that process.
    """
    if not runs:
        return
    home = data_folder()
    try:
        with (home / _LOG).open("ab") as log:
            process = subprocess.Popen(
                # -P, so that no module is taken from the folder that it starts in.
                [sys.executable, "-P", "-m", __name__, str(home)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                cwd="/",
                start_new_session=True,
            )
        assert process.stdin
        with process.stdin:
            process.stdin.write(json.dumps({"runs": runs, "sandbox": sandbox}).encode())
    except OSError as error:
        raise Unavailable(
            f"Cannot start a process to carry on the run {runs[0].id}: {error.strerror}. "
            "`orchestrate serve` will pick it up."
        ) from None
    process.returncode = 0  # or Popen warns that the child, meant to outlive us, still runs
    # Reap a child that ends first, or `mcp`, which lives long and starts many, collects zombies.
    threading.Thread(target=os.waitpid, args=(process.pid, 0), daemon=True).start()


def _execute_runs(home: Path, runs: list[RunRef], *, sandbox: bool) -> None:
    with (
        closing(Installation(home, sandbox=sandbox)) as local,
        interruptions(local.interrupt_wait) as interrupted,
    ):
        for pause in _CLAIM_PAUSES:
            time.sleep(pause if runs else 0)
            runs = [run for run in runs if not local.claim(run)]
        for run in local.unfinished_owned_runs():
            try:
                local.containers.check(local.sandbox_of(run))
            except Refused as error:
                cancel_run(load_run(local.services, run), error=str(error))
        with local.executing(interrupted):
            wait_until_idle(local, interrupted)


def all_idle(local: Installation) -> bool:
    """Return whether none of this process's unfinished runs has anything to execute."""
    return all(is_idle(load_run(local.services, run)) for run in local.unfinished_owned_runs())


def wait_until_idle(local: Installation, interrupted: Sequence[int]) -> None:
    """Block until this process's runs have ended or are idle.

    A signal in `interrupted`, or the removal of the data folder, ends the wait too.
    """
    checked_at = time.monotonic()
    while not interrupted and local.home.exists() and local.unfinished_owned_runs():
        if time.monotonic() > checked_at + _IDLE_CHECK_SECONDS:  # the check reads every active step
            if all_idle(local):
                return
            checked_at = time.monotonic()
        with logging_failure("Process %s", os.getpid()):
            local.wait_for_change(_IDLE_CHECK_SECONDS)


if __name__ == "__main__":
    _job = json.load(sys.stdin)
    _runs = [RunRef(*run) for run in _job["runs"]]
    _execute_runs(Path(sys.argv[1]), _runs, sandbox=_job["sandbox"])
