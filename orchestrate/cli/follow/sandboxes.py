"""The sandbox of a local run that a command carries on: its own, or none with --no-sandbox."""

from collections.abc import Callable, Sequence

from orchestrate.cli.backends.local import LocalBackend, local_user
from orchestrate.cli.terminal.output import warn
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.runs.sandboxes import set_sandbox
from orchestrate.model.records import Sandbox

Steer = Callable[[], Sequence[str]]
"""Steers some runs, and returns the ids of those that go on."""


def steer_in_own_sandbox(runs: LocalBackend, steer: Steer) -> Sequence[str]:
    """Call `steer`. A run whose sandbox does not work here is refused before it is changed."""
    with runs.before_each_use(lambda run: runs.installation.containers.check(run.store.sandbox())):
        steered = steer()
    for run in map(runs.open, steered):
        if run.store.sandbox() is Sandbox.NONE and run.store.run().state.moving:
            warn(f"Warning: the run {run.ref.id} goes on with --no-sandbox, as before.")
    return steered


def steer_without_sandbox(runs: LocalBackend, steer: Steer) -> Sequence[str]:
    """Call `steer`, and have its runs go on without a sandbox.

    Each run is changed first, since another process may launch a step as soon as it is steered.
    """
    before: dict[str, Sandbox | None] = {}

    def unconfine(run: RunContext) -> None:
        if run.ref.id not in before and not run.store.run().archive:
            before[run.ref.id] = run.store.sandbox()
            set_sandbox(run, Sandbox.NONE, "It goes on with --no-sandbox.", local_user())

    steered: Sequence[str] = ()
    try:
        with runs.before_each_use(unconfine):
            steered = steer()
    finally:
        for run_id, sandbox in before.items():
            if run_id not in steered or runs.summary(run_id).state.final:
                reason = "Nothing went on with --no-sandbox, so it keeps its sandbox."
                set_sandbox(runs.open(run_id), sandbox, reason, local_user())
    return steered
