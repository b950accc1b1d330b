"""A container has ended without its runner having said how the attempt went."""

from orchestrate.engine.attempts.quota_queue import admit_next
from orchestrate.engine.capacity.container_reuse import reclaim
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.outcomes import end_attempt
from orchestrate.model.records import RunRef, Step
from orchestrate.ports import Stopped
from orchestrate.rules.attempts.escalation import crash
from orchestrate.store.change import Change


def container_stopped(services: Services, stopped: Stopped) -> None:
    """Most containers end after their attempt was settled, and then this changes nothing."""
    lease = stopped.lease
    run = load_run(services, RunRef(lease.workspace, lease.run))
    step_id, epoch = reclaim(run, lease)

    def settle(change: Change[Step]) -> None:
        if change.record.epoch == epoch and change.record.in_flight:
            setback = crash(stopped.reason, stopped.remedy, final=stopped.final)
            end_attempt(run, change, setback, {})

    after_change(run, step := run.change_step(step_id, settle))
    admit_next(services, spot=run.container(step).spot)
