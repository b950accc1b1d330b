"""Start and follow runs in a deployment. A run outlives the command, unless the user stops it."""

import queue
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress

from orchestrate.cli.backends.run_sources import remember_sources
from orchestrate.cli.follow.follower import Follower, conclude
from orchestrate.cli.terminal.output import warn
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.client import Client
from orchestrate.errors import OrchestrateError, WrongState
from orchestrate.formats.load import LoadedWorkflow
from orchestrate.local_repositories import for_deployment
from orchestrate.model.catalog import plain


def start_remotely(client: Client, loaded: LoadedWorkflow, archive: bytes | None) -> str:
    """Start a run in the deployment, and return its id."""
    workflow = for_deployment(loaded, client.upload, lambda text: warn(f"Warning: {text}"))
    run = client.start(plain(workflow), loaded.input, files=archive)
    remember_sources(run.id, loaded, archive)
    return run.id


def run_remotely(
    client: Client, loaded: LoadedWorkflow, archive: bytes | None, *, as_json: bool
) -> int:
    """Start a run in the deployment and follow it. Return the exit code."""
    return follow_to_end(
        client,
        lambda: [start_remotely(client, loaded, archive)],
        lambda ids: conclude(client.run(ids[0]), as_json=as_json),
        quiet=as_json,
    )


def follow_to_end(
    client: Client,
    begin: Callable[[], Sequence[str]],
    end: Callable[[Sequence[str]], int],
    *,
    quiet: bool,
) -> int:
    """Follow the runs that `begin` starts, until each ends or waits for a person.

    `end` prints their outcome and returns the exit code. A signal cancels the runs, except for
    SIGHUP. A second Ctrl-C exits without waiting for the deployment.
    """
    # A SimpleQueue is safe to use in a signal handler.
    woken: queue.SimpleQueue[None] = queue.SimpleQueue()

    def wake() -> None:
        woken.put(None)
        if received.count(signal.SIGINT) > 1:  # the user will not wait for the network
            raise KeyboardInterrupt

    def sleep(seconds: float) -> None:
        with suppress(queue.Empty):
            woken.get(timeout=seconds)

    with interruptions(wake) as received:
        run_ids = begin()
        for run_id in run_ids:
            try:
                with Follower(
                    client, run_id, quiet=quiet, interrupted=lambda: bool(received)
                ) as follower:
                    while not follower.catch_up():
                        follower.pause(sleep)
                        if set(received) == {signal.SIGHUP}:
                            raise OrchestrateError("The terminal was closed.")
                        if received:
                            with suppress(WrongState):  # the run has just ended by itself
                                client.cancel(run_id)
            except (OrchestrateError, KeyboardInterrupt) as error:
                # Never raise Refused here: it would mean that nothing was started.
                raise OrchestrateError(
                    f"{str(error) or 'Interrupted twice.'} The run may still be under way. "
                    f"Follow it with: orchestrate status {run_id} --follow"
                ) from error
    return end(run_ids)
