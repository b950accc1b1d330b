"""Start and follow local runs. This process executes them, unless another already does."""

import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from orchestrate.cli.backends.background import all_idle, wait_until_idle
from orchestrate.cli.backends.local import LocalBackend, local_user, open_and_detach, open_local
from orchestrate.cli.backends.run_sources import remember_sources
from orchestrate.cli.follow.detach import Detacher
from orchestrate.cli.follow.follower import Follower, conclude, print_started
from orchestrate.cli.follow.sandboxes import steer_in_own_sandbox, steer_without_sandbox
from orchestrate.cli.terminal.output import warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.queries.blocked import is_idle, waits_for_a_person
from orchestrate.engine.runs.start import start_run
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import OrchestrateError
from orchestrate.formats.load import LoadedWorkflow
from orchestrate.local.installation import WORKSPACE, Installation
from orchestrate.model.records import Sandbox


def check_containers(local: Installation, *, sandbox: bool) -> None:
    """Refuse if containers cannot start here, and warn if the sandbox is off."""
    local.containers.check()
    if not sandbox:
        warn("Warning: with --no-sandbox, tasks can reach your files and the network.")


def start_locally(
    runs: LocalBackend, loaded: LoadedWorkflow, archive: bytes | None, *, sandbox: bool
) -> str:
    """Store a new run in the data folder, and return its id."""
    check_containers(runs.installation, sandbox=sandbox)
    has_images = any(container.image for container in loaded.workflow.containers)
    if has_images and not runs.installation.containers.engine:
        warn("Note: on this machine, tasks use its own programs in place of an image.")
    base = None
    if loaded.workflow.repository:
        from orchestrate.local_repositories import base_for_local_run

        base = base_for_local_run(loaded, lambda text: warn(f"Warning: {text}"))
    run = start_run(
        runs.installation.services,
        WORKSPACE,
        loaded.workflow,
        loaded.input,
        files=runs.upload(archive) if archive else None,
        base=base,
        actor=local_user(),
    )
    remember_sources(run.id, loaded, archive)
    return run.id


def run_detached(
    loaded: LoadedWorkflow, archive: bytes | None, *, sandbox: bool, as_json: bool
) -> None:
    """Start a run, print it, and leave it to a background process."""
    with open_and_detach(sandbox=sandbox) as runs:
        run = runs.run(start_locally(runs, loaded, archive, sandbox=sandbox))
    print_started(run, as_json=as_json)


def run_locally(
    loaded: LoadedWorkflow, archive: bytes | None, *, sandbox: bool, as_json: bool
) -> int:
    """Start a run and follow it. Return the exit code."""
    detacher = Detacher()
    with open_local(sandbox=sandbox) as runs:
        return follow_to_end(
            runs,
            detacher,
            lambda: [start_locally(runs, loaded, archive, sandbox=sandbox)],
            lambda ids: conclude(runs.run(ids[0]), as_json=as_json),
            quiet=as_json,
        )


def steer_to_end(
    runs: LocalBackend,
    detacher: Detacher,
    begin: Callable[[], Sequence[str]],
    end: Callable[[Sequence[str]], int],
    *,
    quiet: bool,
) -> int:
    """Like `follow_to_end`, for stored runs. Each keeps its sandbox, except with --no-sandbox."""
    unconfined = runs.installation.containers.sandbox is Sandbox.NONE
    steer = steer_without_sandbox if unconfined else steer_in_own_sandbox
    return follow_to_end(runs, detacher, lambda: steer(runs, begin), end, quiet=quiet)


def follow_to_end(
    runs: LocalBackend,
    detacher: Detacher,
    begin: Callable[[], Sequence[str]],
    end: Callable[[Sequence[str]], int],
    *,
    quiet: bool,
) -> int:
    """Execute and follow the runs that `begin` starts, until each ends or waits for a person.

    `end` prints their outcome and returns the exit code. A signal cancels the runs, except for
    SIGHUP, which leaves them to be resumed. A second Ctrl-C ends the commands' grace period. If a
    waiting run is not idle, the command exits and this process stays in the background.
    """
    local = runs.installation
    with interruptions(local.interrupt_wait) as received:
        run_ids = begin()
        try:
            with ExitStack() as stack:
                followers = {
                    run_id: stack.enter_context(
                        Follower(runs, run_id, quiet=quiet, interrupted=lambda: bool(received))
                    )
                    for run_id in run_ids
                }
                with local.executing(received):
                    unfinished = _execute(runs, followers, received)
                    if not unfinished and not all_idle(local):
                        stack.close()
                        detacher.detach(end(run_ids))
                        wait_until_idle(local, received)
                        return 0
                if unfinished and set(received) == {signal.SIGHUP}:
                    raise OrchestrateError("The terminal was closed.")
                for run_id in unfinished:
                    cancel_run(runs.open(run_id), local_user())
                for follower in followers.values():
                    follower.catch_up()
        except Exception as error:
            cause = error if isinstance(error, OrchestrateError) else f"{error!r}."
            commands = "; ".join(f"orchestrate resume {run_id}" for run_id in run_ids)
            # Never raise Refused here: it would mean that nothing was started.
            raise OrchestrateError(
                f"{cause} The run was not cancelled. Carry it on with: {commands}"
            ) from error
        finally:
            _close_containers(local, received)
    return end(run_ids)


def _close_containers(local: Installation, received: list[int]) -> None:
    """Wait for stopped commands to tidy up. After a Ctrl-C, say so if they take a while."""
    notice = threading.Timer(1, warn, ["Waiting for commands to stop. Ctrl-C kills them at once."])
    if signal.SIGINT in received:
        notice.start()
    seen = len(received)
    try:
        local.containers.close(hurry=lambda: signal.SIGINT in received[min(seen, 1) :])
    finally:
        notice.cancel()


def _execute(runs: LocalBackend, followers: dict[str, Follower], received: list[int]) -> list[str]:
    """Execute the runs until each ends or waits. Return those that a signal interrupted."""
    local, active = runs.installation, list(followers)
    claimed: set[str] = set()
    for run in map(runs.open, active):
        # A question or a time limit needs a process. If that one has died, this restarts its steps.
        if waits_for_a_person(run) and not is_idle(run):
            local.claim(run.ref)
    while (active := [id_ for id_ in active if not followers[id_].catch_up()]) and not received:
        # Try to claim on every pass, because the process that executes a run may die.
        for run in (runs.open(run_id) for run_id in active if run_id not in claimed):
            if local.claim(run.ref):
                claimed.add(run.ref.id)
                # The last owner may have released the run as finished just as it was reopened.
                if (record := run.store.run()).state.moving:
                    start_first_chain(local.services, record)
        followers[active[0]].pause(local.wait_for_change)
    return active
