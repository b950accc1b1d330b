"""Check that a workflow's verifications, approvals and plans can be carried out."""

from collections.abc import Iterator

from orchestrate.model.choices import Capability, TaskType, When
from orchestrate.model.definitions import Task, Workflow
from orchestrate.rules.assignment.matching import agent_with_capability, has_work
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.validation.faults import Fault


def misused_fields(workflow: Workflow) -> Iterator[Fault]:
    """Yield the faults of `verify`, `approval` and `plan` that do not depend on the agents."""
    if workflow.approval and workflow.approval.when is When.BEFORE:
        yield Fault(None, "approval", "A run's approval is of its result. Write `approval: after`.")
    for task in workflow.tasks:
        for field, problem in _misused_task_fields(task):
            yield Fault(task.id, field, f"task '{task.id}': {problem}")


def missing_agents(workflow: Workflow, task: Task) -> Iterator[Fault]:
    """Yield a fault if the task's planner, verifier or verifier's container is missing."""
    agents = {agent.id: agent for agent in workflow.agents}
    check = task.verify
    if task.plan and not agent_with_capability(Capability.PLAN, workflow.agents):
        remedy = "Define an agent with `capabilities: [plan]`."
        yield Fault(task.id, "plan", f"There is no planner for '{task.id}'. {remedy}")
    if check and check.agent and check.agent not in agents:
        hint = suggestion(check.agent, agents) or " Define it under 'agents'."
        yield Fault(
            task.id, "verify", f"task '{task.id}': there is no agent '{check.agent}'.{hint}"
        )
    elif check and check.agent and Capability.VERIFY not in agents[check.agent].capabilities:
        remedy = "Add `verify` to its capabilities."
        yield Fault(task.id, "verify", f"The agent '{check.agent}' may not verify. {remedy}")
    elif check and not (
        check.command or agent_with_capability(Capability.VERIFY, workflow.agents, but=task.agent)
    ):
        remedy = "Define another agent with `capabilities: [verify]`, or give a command."
        yield Fault(task.id, "verify", f"Nobody can verify '{task.id}'. {remedy}")
    if check and check.container and all(at.id != check.container for at in workflow.containers):
        hint = suggestion(check.container, [at.id for at in workflow.containers])
        remedy = hint or " Define it, or name an image with its tag."
        problem = f"task '{task.id}': there is no container '{check.container}'.{remedy}"
        yield Fault(task.id, "verify", problem)


def _misused_task_fields(task: Task) -> Iterator[tuple[str, str]]:
    for field in ("verify", "approval"):
        if getattr(task, field) and (task.plan or not has_work(task)):
            yield field, f"{field} is for a task that does work itself. Move it to one."
    if task.plan and (task.command or not task.prompt or task.task_type is not TaskType.STANDARD):
        yield "plan", "a plan is made from a prompt alone. Give it one, and no command or type."
    if task.verify and task.verify.command and task.verify.agent:
        yield "verify", "verify has both a command and an agent. Keep one."
    if task.verify and task.verify.agent and task.verify.agent == task.agent:
        yield "verify", "an agent never verifies its own step. Name another."
