"""A run that a deployment executes. It outlives this command, unless the user stops it."""

import queue
import signal
from collections.abc import Callable, Sequence
from contextlib import suppress

from orchestrate.cli.follow.follower import Follower, conclude
from orchestrate.cli.terminal.signals import interruptions
from orchestrate.client import Client
from orchestrate.errors import OrchestrateError, WrongState
from orchestrate.formats.load import Loaded
from orchestrate.model.catalog import plain


def start_remotely(client: Client, loaded: Loaded, archive: bytes | None) -> str:
    return client.start(plain(loaded.workflow), loaded.input, files=archive).id


def run_remotely(client: Client, loaded: Loaded, archive: bytes | None, *, as_json: bool) -> int:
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
    """Follow the runs that `begin` sets going, until each has ended or waits for a person."""
    # A SimpleQueue, because a signal handler may put to it.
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
                            with suppress(WrongState):  # it has just ended by itself
                                client.cancel(run_id)
            except (OrchestrateError, KeyboardInterrupt) as error:
                # Never a refusal, which would say that nothing was started.
                raise OrchestrateError(
                    f"{str(error) or 'Interrupted twice.'} The run may still be under way. "
                    f"Follow it with: orchestrate status {run_id} --follow"
                ) from error
    return end(run_ids)
