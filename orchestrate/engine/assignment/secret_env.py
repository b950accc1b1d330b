"""The secrets in an attempt's environment. They are read when it begins, and never stored."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.run_secrets import missing_secret, secret_value
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.harnesses.briefing import KEY_VARIABLE
from orchestrate.model.definitions import Workflow
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.records import Step
from orchestrate.rules.assignment.containers import secrets_needed, secrets_of
from orchestrate.rules.text.git_names import is_path
from orchestrate.store.secrets import SecretNames


def require_secrets(services: Services, workspace: str, workflow: Workflow) -> None:
    """Raise `Refused` if a secret that the workflow needs does not exist."""
    names = SecretNames(services.table, workspace)
    repository, needed = workflow.repository, secrets_needed(workflow)
    if repository and repository.auth and repository.url and not is_path(repository.url):
        needed.append(repository.auth)
    if missing := [name for name in needed if not names.find(name)]:
        raise Refused(" ".join(map(missing_secret, missing)))


def secret_variables(run: RunContext, step: Step) -> dict[str, str]:
    """Return the step's secrets by variable name. Raises `Refused` if one is unreadable."""
    container = run.container(step)
    wanted = {name: name for name in secrets_of(run.agent(step), container)}
    if isinstance(container, HarnessContainer):
        # Pass only the key of this attempt's model, under a name that every shell accepts.
        key = container.endpoint.secret
        wanted = {name: name for name in container.secrets} | ({KEY_VARIABLE: key} if key else {})
    return {variable: secret_value(run, name) for variable, name in wanted.items()}
