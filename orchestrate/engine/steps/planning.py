"""A step whose prompt is a goal: have a plan written, approved and begun, and perhaps rewritten."""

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
from orchestrate.rules.assignment.matching import able_to
from orchestrate.rules.attempts import plans
from orchestrate.rules.attempts.escalation import permanent_failure, too_many_steps
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.text.expressions import ExpressionError
from orchestrate.rules.text.placeholders import as_text
from orchestrate.rules.text.results import to_json
from orchestrate.store.change import Change
from orchestrate.store.ids import item_scope, step_id_for

_SPLITTING = Planning(autonomy=Autonomy.FULL_AUTO)
_ONE_ITEM = Value(text="[null]", size=6)
_WHILE_PLANNING = (RunState.RUNNING, RunState.PLANNING, RunState.AWAITING_APPROVAL)


def start_planner(run: RunContext, change: Change[Step], objection: str | None = None) -> None:
    """`objection` is a person's, to the last version."""
    step, workflow = change.record, run.layout.workflow
    planner = able_to(Capability.PLAN, workflow.agents)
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
    brief = seal(run, plans.request_for(workflow, goal, history))
    add_child(run, change, child_id, task, brief, "planner")


def receive_plan(run: RunContext, change: Change[Step], planner: Step) -> None:
    if planner.state is not StepState.COMPLETED:
        said = planner.escalation
        reason = f"The planner gave no plan. {said.reason if said else 'It was cancelled.'}"
        fail(change, permanent_failure(reason, said.prompt if said else ""))
        return
    plan, planning = run.data(planner.result), run.task(change.record).plan or _SPLITTING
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
    """A new version. Raises `InvalidWorkflow`."""
    workflow = workflow_of(run, plan).model_dump_json(exclude_defaults=True)
    version, proposal = change.record.plan_version + 1, run.values.put(to_json(plan))
    change.set(planned=run.values.put(workflow), proposal=proposal, plan_version=version)
    change.note("planned", {"version": version, "tasks": len(plan["tasks"])})


def start_plan(run: RunContext, change: Change[Step]) -> None:
    step = change.record
    tasks = run.layout_of(step.planned).graphs[None].tasks
    if run.store.claim_steps(f"{step.id}/{step.plan_version}", tasks):
        change.set(items=_ONE_ITEM)
    else:
        fail(change, too_many_steps())


def sync_plan_state(run: RunContext, step: Step) -> None:
    """After any change of a plan's step: begin its plan, and show a goal's stage on the run."""

    def show(change: Change[Run]) -> None:
        now, record = run.store.step(step.id), change.record
        stage = RunState.AWAITING_APPROVAL if now.hold else RunState.PLANNING
        stage = RunState.RUNNING if now.items or now.state.final else stage
        if record.state in _WHILE_PLANNING and record.state is not stage and not record.hold:
            change.to(stage)

    alone = step.scope == ROOT_SCOPE and len(run.layout.workflow.items) == 1
    record = run.change_run(show) if alone else run.store.run()
    if step.items and step.state is StepState.RUNNING and not step.joined:
        opened = Cause(kind="opened", scope=step.scope, step=step.id, round=step.round)
        start = chain_start(
            run.ref, Visit(action="advance", cause=opened, generation=record.generation)
        )
        run.services.executions.start("chain", start["name"], start["input"])


def to_replan(run: RunContext, ledger: Ledger) -> str | None:
    """The failed plan of this scope for which a verifier has asked for a new version, if any."""
    redos = run.store.run().redos
    for step in _failed(run, ledger):
        if step.kind == "plan" and step.items:
            used = sum(redo.replan and redo.task == step.task for redo in redos)
            asked = any(at.replan for at in _failed(run, run.store.ledger(item_scope(step, 0))))
            if asked and used < (run.task(step).plan or _SPLITTING).max_replans:
                return step.task
    return None


def _failed(run: RunContext, ledger: Ledger) -> list[Step]:
    marks, graph = ledger.progress.marks, run.graph(ledger)
    failed = [at for at, mark in enumerate(marks) if mark == Mark.FAILED]
    return list(filter(None, run.store.steps([latest_step_id(ledger, graph, at) for at in failed])))


def _history(run: RunContext, step: Step) -> list[str]:
    if step.proposal is None:
        return []
    said = [f"The last version of the plan:\n{run.values.read(step.proposal)[:200_000]}"]
    for ledger in run.store.ledgers_so_far([item_scope(step, 0)]):
        graph = run.graph(ledger)
        ids = [latest_step_id(ledger, graph, at) for at in range(len(graph.nodes))]
        lines = [_how_it_went(run, at) for at in run.store.steps(ids) if at and at.traits.is_task]
        said.append(
            "How it went. Keep a completed task under its id: it is not done again, and its result "
            "can be used.\n" + "\n".join(lines)
        )
    return said


def _how_it_went(run: RunContext, step: Step) -> str:
    setback = step.escalation
    detail = f"{setback.reason} {setback.prompt}" if setback else as_text(run.data(step.result))
    return f"- {step.task}: {step.state}. {detail[:500]}"


def _estimate(plan: dict[str, Any]) -> Decimal | None:
    try:
        return dollars(plan.get("estimated_usd"))
    except ValueError:
        return None
