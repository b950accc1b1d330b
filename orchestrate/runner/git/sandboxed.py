"""Runs `orchestrate-checkout` in an attempt's sandbox."""

from __future__ import annotations

import os
import threading
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from orchestrate.runner.link.reporter import Reporter
from orchestrate.runner.process.confinement import Confinement, Invocation
from orchestrate.runner.process.event_loop import EventLoop
from orchestrate.runner.process.supervision import Exit, Supervision
from orchestrate.wire.masking import MaskedStream

_SECONDS = 1200.0
_OUTPUT_BYTES = 64 * 1024**2


def run_script(
    confinement: Confinement,
    events: EventLoop,
    reporter: Reporter,
    check: Callable[[], None],
    action: str,
) -> Exit:
    """Run one action to its end. It gets none of the task's variables, and so no secret."""
    program = confinement.programs / "orchestrate-checkout"
    invocation = Invocation(
        command=[bytes(program), action.encode(), bytes(confinement.inside.plan)],
        env=confinement.variables,
        stdin=Path(os.devnull),
        has_result=True,
        watch_disk=False,  # the work of a command that filled its disk is still saved
    )
    deadline = time.monotonic() + _SECONDS
    with closing(MaskedStream(reporter.masker, reporter.log)) as log:
        supervision = Supervision(
            events, log.write, check, _OUTPUT_BYTES, None, threading.Event(), None
        )
        return supervision.watch(confinement.start(invocation), lambda: deadline)
