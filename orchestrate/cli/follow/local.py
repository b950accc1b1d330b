"""Runs in the data folder, which this process executes unless another does."""

import signal
from collections.abc import Callable, Sequence
from contextlib import ExitStack

from orchestrate.cli.backends.background import all_idle, wait_until_idle
from orchestrate.cli.backends.local import LocalBackend, detaching, local_user, opened
from orchestrate.cli.follow.detach import Detacher
from orchestrate.cli.follow.follower import Follower, conclude, print_started
from orchestrate.cli.terminal.output import warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.engine.core.executions import start_first_chain
from orchestrate.engine.runs.start import start_run
from orchestrate.engine.steps.cancel import cancel_run
from orchestrate.errors import OrchestrateError
from orchestrate.formats.load import Loaded
from orchestrate.local.installation import WORKSPACE, Installation


def check_containers(local: Installation, *, sandbox: bool) -> None:
    local.containers.check()
    if not sandbox:
        warn("Warning: with --no-sandbox, tasks can reach your files and the network.")


def start_locally(
    runs: LocalBackend, loaded: Loaded, archive: bytes | None, *, sandbox: bool
) -> str:
    check_containers(runs.installation, sandbox=sandbox)
    has_images = any(container.image for container in loaded.workflow.containers)
    if has_images and not runs.installation.containers.engine:
        warn("Note: on this machine, tasks use its own programs in place of an image.")
    return start_run(
        runs.installation.services,
        WORKSPACE,
        loaded.workflow,
        loaded.input,
        files=runs.upload(archive) if archive else None,
        actor=local_user(),
    ).id


def run_detached(loaded: Loaded, archive: bytes | None, *, sandbox: bool, as_json: bool) -> None:
    with detaching(sandbox=sandbox) as runs:
        run = runs.run(start_locally(runs, loaded, archive, sandbox=sandbox))
    print_started(run, as_json=as_json)


def run_locally(loaded: Loaded, archive: bytes | None, *, sandbox: bool, as_json: bool) -> int:
    staying = Detacher()
    with opened(sandbox=sandbox) as runs:
        return follow_to_end(
            runs,
            staying,
            lambda: [start_locally(runs, loaded, archive, sandbox=sandbox)],
            lambda ids: conclude(runs.run(ids[0]), as_json=as_json),
            quiet=as_json,
        )


def follow_to_end(
    runs: LocalBackend,
    staying: Detacher,
    begin: Callable[[], Sequence[str]],
    end: Callable[[Sequence[str]], int],
    *,
    quiet: bool,
) -> int:
    """Follow the runs that `begin` sets going, until each has ended or waits for a person.

    `end` prints how they stand, and gives the exit code.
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
                with local.executing():
                    unfinished = _execute(runs, followers, received)
                    if not unfinished and not all_idle(local):
                        stack.close()
                        staying.behind(end(run_ids))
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
            # Never a refusal, which would say that nothing was started.
            raise OrchestrateError(
                f"{cause} The run was not cancelled. Carry it on with: {commands}"
            ) from error
        finally:
            local.containers.close()
    return end(run_ids)


def _execute(runs: LocalBackend, followers: dict[str, Follower], received: list[int]) -> list[str]:
    """Returns the runs that a signal cut short."""
    local, going = runs.installation, list(followers)
    own: set[str] = set()
    while (going := [at for at in going if not followers[at].catch_up()]) and not received:
        # Again and again, since the process that executes one may die.
        for run in (runs.open(run_id) for run_id in going if run_id not in own):
            if local.claim(run.ref):
                own.add(run.ref.id)
                # Its last owner may have let go of it as finished, just as it was reopened.
                if (record := run.store.run()).state.moving:
                    start_first_chain(local.services, record)
        followers[going[0]].pause(local.wait_for_news)
    return going
