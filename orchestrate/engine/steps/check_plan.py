"""Check a planner's answer against the rules of a plan."""

from typing import Any

from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import InvalidWorkflow, Problem
from orchestrate.formats.load import load_json
from orchestrate.model.definitions import Workflow
from orchestrate.model.records import Step, Value
from orchestrate.rules.attempts import plans, verdicts
from orchestrate.rules.attempts.escalation import AttemptFailure, rejection
from orchestrate.rules.text.results import to_json


def check_planner_result(run: RunContext, step: Step, result: Value) -> Value | AttemptFailure:
    """Return a planner's plan if it is valid, or else a rejection that lists its faults.

    Any other step's result is returned unchanged.
    """
    if step.sub is None or step.sub.role != "planner":
        return result
    plan = verdicts.extract_json_object(run.data(result))
    try:
        workflow_of(run, plan)
    except InvalidWorkflow as error:
        return rejection(
            "The plan cannot be used. Correct these, and give it whole again.", str(error)
        )
    return run.values.put(to_json(plan))


def workflow_of(run: RunContext, plan: dict[str, Any] | None) -> Workflow:
    """Build a workflow from the plan's tasks and the run's own agents, containers and tools.

    It is checked as a workflow file is. Raises `InvalidWorkflow`.
    """
    own = run.layout.workflow
    if plan is None:
        raise InvalidWorkflow([Problem("A plan is one JSON object, with a list of 'tasks'.")])
    if faults := list(plans.forbidden_fields(plan, own)):
        raise InvalidWorkflow([Problem(fault) for fault in faults])
    new_agents, faults = plans.agents_defined_by(plan, own)
    if faults:
        raise InvalidWorkflow([Problem(fault) for fault in faults])
    with_agents = own.model_copy(update={"agents": (*own.agents, *new_agents)})
    definitions = with_agents.model_dump(
        include={"agents", "containers", "tools", "tags"}, exclude_defaults=True, warnings=False
    )
    items = {key: plan.get(key) or [] for key in ("tasks", "groups")}
    return load_json(items | definitions).workflow
