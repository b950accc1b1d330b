"""The secrets in an attempt's environment. They are read when it begins, and never stored."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.harnesses.briefing import KEY_VARIABLE
from orchestrate.harnesses.table import HARNESSES
from orchestrate.model.definitions import Workflow
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.records import Step
from orchestrate.ports import Undecryptable
from orchestrate.rules.assignment.containers import secrets_needed, secrets_of
from orchestrate.rules.assignment.endpoints import DEFAULT_SECRETS
from orchestrate.rules.text.git_names import is_path
from orchestrate.store.secrets import SecretNames


def require_secrets(services: Services, workspace: str, workflow: Workflow) -> None:
    """Raise `Refused` if a secret that the workflow needs does not exist."""
    names = SecretNames(services.table, workspace)
    repository, needed = workflow.repository, secrets_needed(workflow)
    if repository and repository.auth and repository.url and not is_path(repository.url):
        needed.append(repository.auth)
    if missing := [name for name in needed if not names.find(name)]:
        raise Refused(" ".join(map(_missing, missing)))


def secret_variables(run: RunContext, step: Step) -> dict[str, str]:
    """Return the step's secrets by variable name. Raises `Refused` if one is unreadable."""
    container = run.container(step)
    wanted = {name: name for name in secrets_of(run.agent(step), container)}
    if isinstance(container, HarnessContainer):
        # Pass only the key of this attempt's model, under a name that every shell accepts.
        key = container.endpoint.secret
        wanted = {name: name for name in container.secrets} | ({KEY_VARIABLE: key} if key else {})
    return {variable: secret_value(run, name) for variable, name in wanted.items()}


def secret_value(run: RunContext, name: str) -> str:
    """Return a secret's value. Raises `Refused` if it is missing or unreadable."""
    try:
        value = run.services.secrets.get(run.ref.workspace, name)
    except Undecryptable as error:  # another attempt would not help
        raise Refused(str(error)) from None
    if value is None:
        raise Refused(_missing(name))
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


def _missing(name: str) -> str:
    return (
        f"There is no secret {name}. Create it with `orchestrate secret create --id {name}`, "
        "which reads the value from standard input."
    )
