"""Reads the values of the secrets that a run uses."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.ports import Undecryptable
from orchestrate.rules.assignment.endpoints import DEFAULT_SECRETS
from orchestrate.store.secrets import SecretNames


def secret_value(run: RunContext, name: str) -> str:
    """Return a secret's value. Raises `Refused` if it is missing or unreadable."""
    try:
        value = run.services.secrets.get(run.ref.workspace, name)
    except Undecryptable as error:  # another attempt would not help
        raise Refused(str(error)) from None
    if value is None:
        raise Refused(missing_secret(name))
    return value


def secrets_of_run(run: RunContext) -> dict[str, str]:
    """Return by name every secret that one of the run's steps may have been given, if it exists."""
    workflow = run.layout.workflow
    names = {name for container in workflow.containers for name in container.secrets}
    names.update(filter(None, (agent.api_key_secret for agent in workflow.agents)))
    if workflow.repository and workflow.repository.auth:
        names.add(workflow.repository.auth)
    if any(agent.harness in HARNESSES for agent in workflow.agents):
        names.update(DEFAULT_SECRETS)
    stored = SecretNames(run.services.table, run.ref.workspace)
    return {name: secret_value(run, name) for name in sorted(names) if stored.find(name)}


def missing_secret(name: str) -> str:
    """Return the message for a secret that does not exist."""
    return (
        f"There is no secret {name}. Create it with `orchestrate secret create --id {name}`, "
        "which reads the value from standard input."
    )
