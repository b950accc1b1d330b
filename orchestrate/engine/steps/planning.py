"""Run a step whose prompt is a goal: have a plan written, approved, begun and maybe rewritten."""

from decimal import Decimal
from typing import Any

from orchestrate.engine.assignment.prompts import task_brief
from orchestrate.engine.core.machine_messages import Cause, Visit, chain_start
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import seal
from orchestrate.engine.core.step_context import latest_step_id
from orchestrate.engine.steps.check_plan import workflow_of
from orchestrate.engine.steps.child_steps import add_child
from orchestrate.engine.steps.outcomes import fail, wait_for_person
from orchestrate.errors import Refused
from orchestrate.model.choices import Autonomy, Capability
from orchestrate.model.definitions import Planning, Retry, Task
from orchestrate.model.fields import dollars
from orchestrate.model.ledger import Ledger, Mark
from orchestrate.model.records import ROOT_SCOPE, Run, Step, Value
from orchestrate.model.states import RunState, StepState
from orchestrate.rules.assignment.matching import agent_with_capability
from orchestrate.rules.attempts import plans
from orchestrate.rules.attempts.escalation import permanent_failure, too_many_steps
from orchestrate.rules.attempts.human_waits import new_wait, wait_id
from orchestrate.rules.text.expressions import ExpressionError
from orchestrate.rules.text.placeholders import as_text
from orchestrate.rules.text.results import to_json
from orchestrate.store.change import Change
from orchestrate.store.ids import item_scope, step_id_for

_DEFAULT_PLANNING = Planning(autonomy=Autonomy.FULL_AUTO)
_ONE_ITEM = Value(text="[null]", size=6)
_WHILE_PLANNING = (RunState.RUNNING, RunState.PLANNING, RunState.AWAITING_APPROVAL)


def start_planner(run: RunContext, change: Change[Step], objection: str | None = None) -> None:
    """Create the step's planner. `objection` is what a person said against the last version."""
    step, workflow = change.record, run.layout.workflow
    planner = agent_with_capability(Capability.PLAN, workflow.agents)
    assert planner
    try:
        goal = task_brief(run, step)
    except (ExpressionError, Refused) as error:
        fail(change, permanent_failure(str(error)))
        return
    advice = objection or (step.advice and run.values.read(step.advice))
    history = [*_history(run, step), *([f"A person says: {advice}"] if advice else [])]
    task = Task(id=f"{step.task[:110]}.planner", agent=planner.id, retry=Retry(attempts=4, delay=1))
    child_id = step_id_for(f"{step.id}/{step.spawned}", "planner", 0)
    brief = seal(run, plans.planner_prompt(workflow, goal, history))
    add_child(run, change, child_id, task, brief, "planner")


def receive_plan(run: RunContext, change: Change[Step], planner: Step) -> None:
    """Take an ended planner's plan, and start it or ask for approval, as `autonomy` says."""
    if planner.state is not StepState.COMPLETED:
        why = planner.escalation
        reason = f"The planner gave no plan. {why.reason if why else 'It was cancelled.'}"
        fail(change, permanent_failure(reason, why.prompt if why else ""))
        return
    plan, planning = run.data(planner.result), run.task(change.record).plan or _DEFAULT_PLANNING
    propose(run, change, plan)
    estimate = _estimate(plan)
    cheap = estimate is not None and estimate < planning.autonomous_below_usd
    if planning.autonomy is Autonomy.FULL_AUTO or (
        planning.autonomy is Autonomy.AUTONOMOUS and cheap
    ):
        start_plan(run, change)
    else:
        cost = "with no estimate" if estimate is None else f"estimated at ${estimate}"
        ids = ", ".join(str(task.get("id") or task.get("name")) for task in plan["tasks"])
        wait_for_person(
            change, new_wait("plan", f"Approve the plan, {cost}? Tasks: {ids}", change.now)
        )


def propose(run: RunContext, change: Change[Step], plan: dict[str, Any]) -> None:
    """Store `plan` as the step's next version. Raises `InvalidWorkflow`."""
    workflow = workflow_of(run, plan).model_dump_json(exclude_defaults=True)
    version, proposal = change.record.plan_version + 1, run.values.put(to_json(plan))
    change.set(planned=run.values.put(workflow), proposal=proposal, plan_version=version)
    change.note("planned", {"version": version, "tasks": len(plan["tasks"])})


def start_plan(run: RunContext, change: Change[Step]) -> None:
    """Reserve the plan's steps and mark it as ready. `sync_plan_state` then starts its chain."""
    step = change.record
    tasks = run.layout_of(step.planned).graphs[None].tasks
    if run.store.claim_steps(f"{step.id}/{step.plan_version}", tasks):
        change.set(items=_ONE_ITEM)
    else:
        fail(change, too_many_steps())


def sync_plan_state(run: RunContext, step: Step) -> None:
    """Start the chain of a plan that is ready. Call it after any change of a plan's step.

    If the plan is the run's only item, the run's state also shows the stage of planning.
    """

    def show_stage(change: Change[Run]) -> None:
        current, record = run.store.step(step.id), change.record
        stage = RunState.AWAITING_APPROVAL if current.hold else RunState.PLANNING
        stage = RunState.RUNNING if current.items or current.state.final else stage
        if record.state in _WHILE_PLANNING and record.state is not stage and not record.hold:
            change.to(stage, {"wait": wait_id(run.ref.id, current)} if current.hold else None)

    only_item = step.scope == ROOT_SCOPE and len(run.layout.workflow.items) == 1
    record = run.change_run(show_stage) if only_item else run.store.run()
    if step.items and step.state is StepState.RUNNING and not step.joined:
        opened = Cause(kind="opened", scope=step.scope, step=step.id, round=step.round)
        start = chain_start(
            run.ref, Visit(action="advance", cause=opened, generation=record.generation)
        )
        run.services.executions.start("chain", start["name"], start["input"])


def task_to_replan(run: RunContext, ledger: Ledger) -> str | None:
    """Return the task of a failed plan in this scope that a verifier wants rewritten, if any.

    A plan that has used up its `max_replans` is passed over.
    """
    redos = run.store.run().redos
    for step in _failed_steps(run, ledger):
        if step.kind == "plan" and step.items:
            used = sum(redo.replan and redo.task == step.task for redo in redos)
            asked = any(
                at.replan for at in _failed_steps(run, run.store.ledger(item_scope(step, 0)))
            )
            if asked and used < (run.task(step).plan or _DEFAULT_PLANNING).max_replans:
                return step.task
    return None


def _failed_steps(run: RunContext, ledger: Ledger) -> list[Step]:
    marks, graph = ledger.progress.marks, run.graph(ledger)
    failed = [at for at, mark in enumerate(marks) if mark == Mark.FAILED]
    return list(filter(None, run.store.steps([latest_step_id(ledger, graph, at) for at in failed])))


def _history(run: RunContext, step: Step) -> list[str]:
    """Describe the last version of the plan and how its tasks went, for the planner's prompt."""
    if step.proposal is None:
        return []
    paragraphs = [f"The last version of the plan:\n{run.values.read(step.proposal)[:200_000]}"]
    for ledger in run.store.existing_ledgers([item_scope(step, 0)]):
        graph = run.graph(ledger)
        ids = [latest_step_id(ledger, graph, at) for at in range(len(graph.nodes))]
        lines = [_describe(run, at) for at in run.store.steps(ids) if at and at.traits.is_task]
        paragraphs.append(
            "How it went. Keep a completed task under its id: it is not done again, and its result "
            "can be used.\n" + "\n".join(lines)
        )
    return paragraphs


def _describe(run: RunContext, step: Step) -> str:
    error = step.escalation
    detail = f"{error.reason} {error.prompt}" if error else as_text(run.data(step.result))
    return f"- {step.task}: {step.state}. {detail[:500]}"


def _estimate(plan: dict[str, Any]) -> Decimal | None:
    try:
        return dollars(plan.get("estimated_usd"))
    except ValueError:
        return None
