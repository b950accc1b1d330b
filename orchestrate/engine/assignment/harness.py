"""Builds a harness's briefing, and checks beforehand that the harness has what it needs."""

from orchestrate.engine.core.run_context import DEFAULT_CONTAINER, RunContext
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.table import HARNESSES
from orchestrate.model.definitions import Agent, Container, Workflow
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.network import NetworkPolicy, destinations
from orchestrate.model.records import Step
from orchestrate.rules.assignment.containers import placements
from orchestrate.rules.assignment.endpoints import (
    destination_of,
    models_of,
    uses_harness,
    with_harness_needs,
)
from orchestrate.rules.validation.agents import reached
from orchestrate.store.secrets import SecretNames

HARNESS_COMMAND = ("orchestrate-harness",)
_DEFAULT_TURNS = 100
_MAX_COLLEAGUES = 100


def check_harnesses(services: Services, workspace: str, workflow: Workflow) -> None:
    """Raise `Refused` unless every model that the run's tasks may use is usable, fallbacks too."""
    if not any(agent.harness in HARNESSES for agent in workflow.agents):
        return
    ids = reached(workflow)
    placed = placements(workflow, (task for task in workflow.tasks if task.id in ids))
    uses = {
        (agent.id, declared and declared.id, model): (declared or DEFAULT_CONTAINER, task, agent)
        for task, agent, declared in placed
        if uses_harness(task, agent)
        for model in models_of(task, agent)
    }
    for (*_, model), (declared, task, agent) in uses.items():
        container = with_harness_needs(declared, task, agent, model, services.role_region)
        _check_launch(services, workspace, agent, container, own_back_end=True)


def check_step(run: RunContext, step: Step) -> None:
    """Raise `Refused` unless the step's harness can use its model.

    This covers what `check_harnesses` cannot: sub-agents, and changes since the run began.
    """
    task, agent, container = run.task(step), run.agent(step), run.container(step)
    if not isinstance(container, HarnessContainer):  # preparing it failed: raise that error again
        with_harness_needs(container, task, agent, models_of(task, agent)[step.fallbacks], None)
    # A local run may have another sandbox than this process's. Its launch is checked against that.
    own = run.services.sandbox is None or run.services.sandbox is run.store.sandbox()
    _check_launch(run.services, run.ref.workspace, agent, container, own_back_end=own)


def _check_launch(
    services: Services, workspace: str, agent: Agent, container: Container, *, own_back_end: bool
) -> None:
    """Raise `Refused` if the back end cannot run the container, or the model's key is missing."""
    assert isinstance(container, HarnessContainer)
    problems = []
    if own_back_end and not agent.on_workers and (reason := services.refusal(container)):
        unrestricted = container.model_copy(update={"network_policy": NetworkPolicy.OPEN})
        if reason != services.refusal(unrestricted):
            reason = (
                f"The agent '{agent.id}' must reach its model at "
                f"{destination_of(container.endpoint)}, so its container is given an allow-list "
                f"with that host. {reason}"
            )
        problems.append(reason)
    secret = container.endpoint.secret
    if secret and not SecretNames(services.table, workspace).find(secret):
        problems.append(
            f"The agent '{agent.id}' needs its model's key in the secret {secret}, which does not "
            f"exist. Store it with `orchestrate secret create --id {secret}`, which reads it from "
            "standard input."
        )
    if problems:
        raise Refused("\n".join(problems))


def briefing_for(run: RunContext, step: Step) -> Briefing | None:
    """Return what the step's harness is told, or None if the step uses no harness."""
    container, agent, task = run.container(step), run.agent(step), run.task(step)
    if not isinstance(container, HarnessContainer):
        return None
    endpoint, policy = container.endpoint, container.network_policy
    hosts = [host for host in destinations(policy) if host != destination_of(endpoint)]
    colleagues = run.layout.workflow.agents[:_MAX_COLLEAGUES]
    return Briefing(
        name=agent.harness,
        provider=endpoint.provider,
        model=endpoint.model,
        url=endpoint.url,
        region=endpoint.region,
        secret=endpoint.secret,
        instructions=agent.prompt or "",
        capabilities=list(agent.capabilities),
        colleagues={other.id: list(other.task_tags) for other in colleagues},
        network=None if policy is NetworkPolicy.OPEN else hosts,
        max_turns=agent.max_turns or _DEFAULT_TURNS,
        output_schema=task.output_schema or agent.output_schema,
    )
