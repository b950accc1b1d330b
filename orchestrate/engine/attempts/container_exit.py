"""Handle the exit of a container, whose runner may not have reported an outcome."""

from orchestrate.engine.attempts.quota_queue import admit_next
from orchestrate.engine.capacity.container_reuse import reclaim
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import end_attempt
from orchestrate.engine.steps.stopping import mark_stopped
from orchestrate.model.records import RunRef, Step
from orchestrate.ports import Stopped
from orchestrate.rules.attempts.escalation import crash
from orchestrate.store.change import Change


def container_stopped(services: Services, stopped: Stopped) -> None:
    """End the container's attempt as a crash, and wake a step that waits for quota.

    Most containers stop after their attempt has ended, and then the step is left as it is.
    """
    lease = stopped.lease
    run = load_run(services, RunRef(lease.workspace, lease.run))
    step_id, epoch = reclaim(run, lease)

    def end_if_in_flight(change: Change[Step]) -> None:
        if change.record.epoch == epoch and change.record.in_flight:
            failure = crash(stopped.reason, stopped.remedy, final=stopped.final)
            end_attempt(run, change, failure, {})
        elif change.record.epoch == epoch:
            mark_stopped(change)

    after_change(run, step := run.change_step(step_id, end_if_in_flight))
    admit_next(services, spot=run.container(step).spot)
