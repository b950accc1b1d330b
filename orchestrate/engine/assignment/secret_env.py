"""The secrets in an attempt's environment. They are read when it begins, and never stored."""

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.harnesses.briefing import KEY_VARIABLE
from orchestrate.model.definitions import Workflow
from orchestrate.model.endpoints import HarnessContainer
from orchestrate.model.records import Step
from orchestrate.ports import Undecryptable
from orchestrate.rules.assignment.containers import secrets_needed, secrets_of
from orchestrate.store.secrets import SecretNames


def require_secrets(services: Services, workspace: str, workflow: Workflow) -> None:
    """Raise `Refused` if a secret that the workflow needs does not exist."""
    names = SecretNames(services.table, workspace)
    if missing := [name for name in secrets_needed(workflow) if not names.find(name)]:
        raise Refused(" ".join(map(_missing, missing)))


def secret_variables(run: RunContext, step: Step) -> dict[str, str]:
    """Return the step's secrets by variable name. Raises `Refused` if one is unreadable."""
    container, variables = run.container(step), {}
    wanted = {name: name for name in secrets_of(run.agent(step), container)}
    if isinstance(container, HarnessContainer):
        # Pass only the key of this attempt's model, under a name that every shell accepts.
        key = container.endpoint.secret
        wanted = {name: name for name in container.secrets} | ({KEY_VARIABLE: key} if key else {})
    for variable, name in wanted.items():
        try:
            value = run.services.secrets.get(run.ref.workspace, name)
        except Undecryptable as error:  # another attempt would not help
            raise Refused(str(error)) from None
        if value is None:
            raise Refused(_missing(name))
        variables[variable] = value
    return variables


def _missing(name: str) -> str:
    return (
        f"There is no secret {name}. Create it with `orchestrate secret create --id {name}`, "
        "which reads the value from standard input."
    )
