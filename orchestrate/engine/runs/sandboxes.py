"""Change what confines a local run's tasks. It is recorded when the run is created."""

from orchestrate.engine.core.run_context import COORDINATOR, RunContext
from orchestrate.errors import Forbidden
from orchestrate.model.records import Run, Sandbox
from orchestrate.store.change import Change


def set_sandbox(
    run: RunContext, sandbox: Sandbox | None, reason: str, actor: str = COORDINATOR
) -> None:
    """Use `sandbox` for the run's later attempts, and give `reason` in a warning event."""

    def record(change: Change[Run]) -> None:
        if run.store.sandbox() is not sandbox:
            change.note("warning", {"message": reason})
            change.also.append(run.store.sandbox_write(sandbox))

    run.change_run(record, actor)


def require_confined(run: RunContext, what: str) -> None:
    """Refuse to put an API caller's `what` into an unconfined run, unless the server is so too."""
    if run.services.sandbox not in (None, Sandbox.NONE) and run.store.sandbox() is Sandbox.NONE:
        raise Forbidden(
            f"This run was started with --no-sandbox, and this server was not, so it takes no "
            f"{what} for it. Leave that out, or use the command on the server's machine."
        )
