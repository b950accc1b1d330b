"""A step's report, a run's plan, a run as a workflow, and what runs have cost."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from functools import reduce
from itertools import takewhile
from typing import Any

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import read_events, steps_in_order, task_step, view_step
from orchestrate.errors import NotFound
from orchestrate.model.catalog import plain
from orchestrate.model.records import Run, Spending, Step
from orchestrate.model.reports import CostLine, Costs, Exported, Grouping, PlanView, StepReport
from orchestrate.rules.attempts.human_waits import wait_id
from orchestrate.rules.costs.spending import added
from orchestrate.rules.reporting.reports import report_on_step, spending_in
from orchestrate.store.runs import newest_first

_SHOWN_BYTES = 256 * 1024
_MAX_LINES = 1000


def step_report(run: RunContext, step_id: str) -> StepReport:
    """Return a step's attempts, verdicts and cost. A very large result or item is left out."""
    step = task_step(run, step_id)
    events = [event for event in read_events(run, 0) if event.step == step.id]
    large = {
        name
        for name in ("item", "result")
        if (at := getattr(step, name)) and at.size > _SHOWN_BYTES
    }
    view = view_step(run, step).model_copy(update=dict.fromkeys(large))
    hidden = step.prompt is None or run.initial_record.sealed
    prompt = None if hidden or not step.prompt else run.values.read(step.prompt)[:_SHOWN_BYTES]
    return report_on_step(view, events).model_copy(update={"prompt": prompt})


def plan_of(run: RunContext, name: str | None = None) -> PlanView:
    """Return a plan's latest version. Of several plans, prefer one that waits for approval."""
    plans = [step for step in _plans(run) if name in (None, step.id, step.task)]
    if not plans:
        raise NotFound("This run has no plan yet. `orchestrate plan GOAL` starts one that has.")
    step = max(plans, key=lambda at: at.hold is not None)
    assert step.proposal
    return PlanView(
        step=step.id,
        task=step.task,
        version=step.plan_version,
        plan=run.data(step.proposal),
        wait=wait_id(run.ref.id, step),
    )


def export(run: RunContext) -> Exported:
    """Return a run as a workflow. A run of a goal gives its plan, which then needs no planner."""
    record, own = run.store.run(), run.layout.workflow
    workflow = plain(own)
    if len(own.items) == 1 and own.tasks[0].plan and (plans := _plans(run)):
        planned = plain(run.layout_of(plans[-1].planned).workflow)
        for task in planned["tasks"]:
            if "foreach_template_task_id" not in task and (
                "prompt" in task or "task_type" not in task
            ):
                task["prompt"] = "\n\n".join(
                    filter(None, [own.tasks[0].prompt, task.get("prompt")])
                )
        workflow = {key: value for key, value in workflow.items() if key != "start"} | planned
    for item in (*workflow.get("tasks", ()), *workflow.get("groups", ())):
        item.pop("schedule", None)
    inputs = {
        key: value for key, value in run.data(record.input).items() if key not in own.sensitive
    }
    left_out = [f"The sensitive input '{key}'. Give it with --input." for key in own.sensitive]
    if record.files:
        left_out.append("The run's `files`. Add them again, as paths beside the new file.")
    settings: dict[str, Any] = {"name": record.name} | ({"input": inputs} if inputs else {})
    kept = {key: value for key, value in workflow.items() if key not in ("schedules", "webhooks")}
    return Exported(workflow=settings | kept, left_out=tuple(left_out))


def costs(services: Services, workspace: str, by: Grouping, days: int) -> Costs:
    """Sum the costs of the runs started in the last `days`. A step counts under each tag."""
    since = services.clock() - timedelta(days=days)
    recent = takewhile(lambda run: run.created_at >= since, newest_first(services.table, workspace))
    runs = [run for run in recent if run.spending != Spending()]
    sums: dict[str, Spending] = defaultdict(Spending)
    for record in runs:
        for name, spent in _shares(load_run(services, record.ref), record, by):
            sums[name] = added(sums[name], spent)
    order = (
        sorted(sums, reverse=True) if by == "day" else sorted(sums, key=lambda at: -sums[at].usd)
    )
    total = reduce(added, (run.spending for run in runs), Spending())
    lines = tuple(CostLine(name=name, **sums[name].shown) for name in order[:_MAX_LINES])
    return Costs(by=by, lines=lines, total=CostLine(name="total", **total.shown))


def _shares(run: RunContext, record: Run, by: Grouping) -> Iterator[tuple[str, Spending]]:
    """Split a run's spending among the names that `by` groups by."""
    if by == "run":
        yield record.id, record.spending
        return
    for event in read_events(run, 0) if by == "day" else ():
        if event.type == "task_usage":
            yield f"{event.at:%Y-%m-%d}", spending_in(event)
    for step in run.store.all_steps() if by != "day" else ():
        if step.spending != Spending():
            names = [step.agent or ""] if by == "agent" else _tags_of(run, step)
            yield from ((name, step.spending) for name in names)


def _tags_of(run: RunContext, step: Step) -> tuple[str, ...]:
    return run.task(step).task_tags or ("(no tag)",)


def _plans(run: RunContext) -> list[Step]:
    run.store.run()
    return [step for _, step in steps_in_order(run) if step.proposal]
