"""Handle a stopped ECS task or a dead execution, and do the periodic maintenance.

Every minute, it fires overdue schedules, sweeps unfinished runs, archives old ones, and finishes
interrupted deletions of workspaces.
"""

import json
from typing import Any

from orchestrate.aws.deployment import deployment
from orchestrate.aws.metrics import report_sweep
from orchestrate.aws.stops import parse_stop_event
from orchestrate.aws.telemetry import Ids, logger, observed
from orchestrate.engine.attempts.container_exit import container_stopped
from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.services import Services
from orchestrate.engine.maintenance.missed_schedules import fire_overdue
from orchestrate.engine.maintenance.retention import archive_old_runs, retention_from
from orchestrate.engine.maintenance.sweep import sweep
from orchestrate.engine.runs.recovery import execution_ended
from orchestrate.engine.workspace.deletion import finish_deletions
from orchestrate.rules.reporting.step_counts import StepCounts
from orchestrate.store.runs import unfinished
from orchestrate.store.sweeps import record_pass


def _ids_in(event: dict[str, Any]) -> Ids:
    detail = event.get("detail", {})
    if event.get("detail-type") == "Step Functions Execution Status Change":
        state = json.loads(detail["input"])
        step = state.get("visit", state).get("step")
        return {"workspace": state["run"]["workspace"], "run": state["run"]["id"], "step": step}
    if event.get("detail-type") == "ECS Task State Change" and (
        stopped := parse_stop_event(detail)
    ):
        lease = stopped.lease
        return {"workspace": lease.workspace, "run": lease.run, "step": lease.step}
    return {}


@observed(_ids_in)
def handler(event: dict[str, Any], _context: object) -> None:
    services, detail = deployment.services, event.get("detail", {})
    match event.get("detail-type"):
        case "ECS Task State Change":
            if stopped := parse_stop_event(detail):
                logger.info("A container stopped", reason=stopped.reason)
                container_stopped(services, stopped)
        case "Step Functions Execution Status Change":
            failed = detail["status"] == "FAILED"
            error = (detail.get("error") or "an error") if failed else "Aborted"
            logger.warning("An execution died", error=error)
            execution_ended(services, json.loads(detail["input"]), error, detail.get("cause") or "")
        case _:
            retention = retention_from(deployment.settings.retention_days)
            do_all(
                [
                    lambda: fire_overdue(services),
                    lambda: _sweep_runs(services),
                    lambda: archive_old_runs(services, retention),
                    lambda: finish_deletions(services),
                ]
            )


def _sweep_runs(services: Services) -> None:
    counts = StepCounts()
    sweep(services, unfinished(services.table), step_counts=counts)
    record_pass(services.table, services.clock(), "sweeper")
    report_sweep(deployment.settings.family_prefix, counts)
