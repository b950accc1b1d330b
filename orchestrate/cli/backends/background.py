"""A process of its own that executes some runs on this machine, until they end or wait."""

import json
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

from orchestrate.cli.backends.data_folder import data_folder
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.queries.blocked import is_idle
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import OrchestrateError, Refused, Unavailable
from orchestrate.local.installation import Installation
from orchestrate.model.records import RunRef

_LOG = "background.log"
# Another process's sweep holds a run for a moment. One that holds it longer executes it.
_CLAIM_PAUSES = (0, 0.2, 1)
_LOOK_SECONDS = 1


def continue_in_background(runs: Sequence[RunRef], *, sandbox: bool) -> None:
    """Call it once this process has let go of the runs. Those that another executes stay there."""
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
    process.returncode = 0  # it is meant to outlive this one, which will not wait for it
    # Should it end first, it must not stay as a zombie: `mcp` lives long, and starts many.
    threading.Thread(target=os.waitpid, args=(process.pid, 0), daemon=True).start()


def _carry_on(home: Path, runs: list[RunRef], *, sandbox: bool) -> None:
    with (
        closing(Installation(home, sandbox=sandbox)) as local,
        interruptions(local.interrupt_wait) as interrupted,
    ):
        for pause in _CLAIM_PAUSES:
            time.sleep(pause if runs else 0)
            runs = [run for run in runs if not local.claim(run)]
        try:
            local.containers.check()
        except Refused as error:
            for run in local.unfinished_own():
                cancel_run(load_run(local.services, run), error=str(error))
        with local.executing():
            wait_until_idle(local, interrupted)


def all_idle(local: Installation) -> bool:
    return all(is_idle(load_run(local.services, run)) for run in local.unfinished_own())


def wait_until_idle(local: Installation, interrupted: Sequence[int]) -> None:
    looked = time.monotonic()
    while not interrupted and local.home.exists() and local.unfinished_own():
        if time.monotonic() > looked + _LOOK_SECONDS:  # it reads every step under way
            if all_idle(local):
                return
            looked = time.monotonic()
        try:
            local.wait_for_news(_LOOK_SECONDS)
        except OrchestrateError as error:
            print(f"Process {os.getpid()}: {error}", file=sys.stderr, flush=True)


if __name__ == "__main__":
    _order = json.load(sys.stdin)
    _runs = [RunRef(*run) for run in _order["runs"]]
    _carry_on(Path(sys.argv[1]), _runs, sandbox=_order["sandbox"])
