"""Answer an agent's calls to start a sub-agent and to wait for its result."""

from orchestrate.engine.assignment.prompts import join_paragraphs, task_brief
from orchestrate.engine.capacity.queueing import new_ticket
from orchestrate.engine.capacity.slots import acquire
from orchestrate.engine.core.executions import start_lone_task
from orchestrate.engine.core.leases import require_lease
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.sensitive_input import seal
from orchestrate.engine.steps.after_change import after_change
from orchestrate.engine.steps.child_steps import add_child
from orchestrate.errors import Refused
from orchestrate.model import limits
from orchestrate.model.choices import Capability
from orchestrate.model.definitions import Task
from orchestrate.model.pools import RETURNING
from orchestrate.model.records import Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.assignment.matching import SHELL, best_fits, no_agent_message
from orchestrate.rules.attempts.escalation import too_many_steps
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.text.placeholders import as_text
from orchestrate.store.change import Change
from orchestrate.store.ids import step_id_for
from orchestrate.wire.protocol import Call

_AGENT = "agent"


def spawn(run: RunContext, parent: Step, call: Call) -> str:
    """Start a sub-agent and return its step's id. A repeated call returns the same one."""
    _require_capability(run, parent, Capability.CALL_SUBAGENT)
    child_id = step_id_for(f"{parent.id}/{parent.epoch}/{call['id']}", "sub", 0)

    def create(change: Change[Step]) -> None:
        if run.store.steps([child_id]) == [None]:
            task, brief = _task_and_prompt(
                run, require_lease(change.record, parent), call["arguments"]
            )
            if not run.store.claim_steps(child_id, 1):
                raise Refused(too_many_steps().escalation.reason)
            work = _last_argument(call["arguments"], "work")
            add_child(run, change, child_id, task, brief, work=work)

    run.change_step(parent.id, create, _AGENT)
    start_lone_task(run, child_id, run.store.run().generation)
    return child_id


def wait(run: RunContext, parent: Step, call: Call) -> str | None:
    """Return a sub-agent's result, or None until it has ended and the parent has its slots back.

    The parent gives up its slots while it waits, or a sub-agent that needs them would never start.
    """
    _require_capability(run, parent, Capability.WAIT_FOR_SUBAGENTS)
    child_id = _last_argument(call["arguments"], "") or ""
    [child] = (
        run.store.steps([child_id]) if child_id.isascii() and 0 < len(child_id) <= 64 else [None]
    )
    if not (child and child.sub and child.sub.parent == parent.id):
        raise Refused(f"{child_id[:80]!r} is no sub-agent of this step. Give an id from `spawn`.")
    ended = child.state.final

    def lend_or_reclaim(change: Change[Step]) -> None:
        step = require_lease(change.record, parent)
        if step.pools and not ended and not step.lent:
            change.set(lent=True)
        elif ended and step.lent:
            new_ticket(run, change, RETURNING)

    parent = run.change_step(parent.id, lend_or_reclaim, _AGENT)
    after_change(run, parent)
    if not (ended and acquire(run, parent)):
        return None
    if child.state is StepState.COMPLETED:
        return as_text(run.data(child.result))
    escalation = child.escalation
    raise Refused(
        join_paragraphs([escalation.reason, escalation.prompt])
        if escalation
        else f"It was {child.state}."
    )


def _task_and_prompt(
    run: RunContext, parent: Step, arguments: dict[str, list[str]]
) -> tuple[Task, Value]:
    """Return the sub-agent's task and prompt. Refuse if a limit is passed or no agent fits."""
    depth = parent.sub.depth + 1 if parent.sub else 1
    if depth > limits.SUBAGENT_DEPTH:
        raise Refused(f"Sub-agents nest at most {limits.SUBAGENT_DEPTH} deep. Do this part here.")
    if len(parent.children) >= limits.SUBAGENTS:
        raise Refused(f"A step has at most {limits.SUBAGENTS:,} sub-agents at once. Wait for some.")
    brief = join_paragraphs([task_brief(run, parent), _last_argument(arguments, "prompt") or ""])
    if len(brief.encode(errors="replace")) > limits.PROMPT_BYTES:
        raise Refused("With its parent's, the prompt is over 1 MiB. Shorten it.")
    parent_task, agents = run.task(parent), run.layout_of(parent.plan).workflow.agents
    agent, ids = _last_argument(arguments, "agent"), [at.id for at in agents]
    if agent is not None and (agent not in ids or agent == SHELL.id):
        hint = suggestion(agent, ids) or f" There are: {', '.join(ids[:20])}."
        raise Refused(f"There is no agent {agent[:80]!r}.{hint}")
    try:
        task = Task(
            id=f"{parent.task[:110]}.sub-{parent.spawned + 1}",
            agent=agent,
            task_tags=tuple(arguments.get("tag", ())[:50]),
            retry=parent_task.retry,
            timeout=parent_task.timeout,
            stop_grace=parent_task.stop_grace,
            priority=parent_task.priority,
        )
    except ValueError:
        raise Refused("A tag has only letters, digits, '_', '-' and '.'.") from None
    if not best_fits(task, agents):
        raise Refused(no_agent_message(task, agents))
    return task, seal(run, brief)


def _require_capability(run: RunContext, step: Step, capability: Capability) -> None:
    if capability not in run.agent(step).capabilities:
        raise Refused(
            f"The agent '{step.agent}' lacks the capability {capability}. "
            "Add it to the agent's `capabilities`."
        )


def _last_argument(arguments: dict[str, list[str]], name: str) -> str | None:
    return next(reversed(arguments.get(name, ())), None)
