"""`orchestrate doctor`: check that this machine or the deployment can run workflows."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import asdict, dataclass
from itertools import starmap
from pathlib import Path

from orchestrate.cli.backends.credentials import Credentials, current_credentials
from orchestrate.cli.backends.local import open_local
from orchestrate.cli.terminal.output import one_line, print_json, say
from orchestrate.data_folder import private_folder
from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.sensitive_input import KEY_PREFIX
from orchestrate.engine.queries.runs import view_run
from orchestrate.engine.runs.start import start_run
from orchestrate.engine.workspace import catalog
from orchestrate.engine.workspace.secrets import unreadable_secrets
from orchestrate.errors import OrchestrateError, Refused
from orchestrate.local.installation import WORKSPACE, Installation
from orchestrate.local.secrets import KEY_VARIABLE
from orchestrate.model import kinds
from orchestrate.model.definitions import Retry, Task, Workflow
from orchestrate.model.states import RunState

_PROBE = Task(id="probe", command=("python3", "--version"), retry=Retry(attempts=1), timeout=30)


@dataclass(frozen=True)
class Check:
    name: str
    ok: bool
    detail: str  # for a failed check, the cause and the remedy


def run_checks(*, as_json: bool) -> int:
    """Run and print every check, and return the exit code: 1 if any failed."""
    checks = list(_checks())
    healthy = all(check.ok for check in checks)
    if as_json:
        print_json({"ok": healthy, "checks": [asdict(check) for check in checks]})
    else:
        for check in checks:
            say(f"{'ok' if check.ok else 'FAILED':<6}  {check.name:<12}  {one_line(check.detail)}")
    return 0 if healthy else 1


def _checks() -> Iterator[Check]:
    try:
        credentials = current_credentials()
    except Refused as error:
        yield Check("login", False, str(error))
        return
    yield from _deployment_checks(credentials) if credentials else _local_checks()


def _check(name: str, probe: Callable[[], str]) -> Check:
    """Run one check. `probe` returns the detail of a success, or raises to fail the check."""
    try:
        return Check(name, True, probe())
    except OrchestrateError as error:
        return Check(name, False, str(error))


def _local_checks() -> Iterator[Check]:
    yield (data_folder := _check("data folder", _probe_data_folder))
    if data_folder.ok:
        yield _check("secrets", _probe_secrets)
    # A temporary data folder keeps the trial run out of the user's list of runs.
    with tempfile.TemporaryDirectory() as folder, closing(Installation(Path(folder))) as local:
        yield (sandbox := _check("sandbox", lambda: _probe_sandbox(local)))
        if sandbox.ok:
            yield _check("python3", lambda: _probe_python(local))


def _probe_data_folder() -> str:
    with open_local() as backend:
        next(backend.runs(), None)
    folder = private_folder()
    try:
        with tempfile.TemporaryFile(dir=folder, buffering=0) as file:
            file.write(bytes(4096))
    except OSError as error:
        raise Refused(
            f"Cannot write to {folder}: {error.strerror}. Free some space, or set "
            "ORCHESTRATE_HOME to a folder that you can write to."
        ) from None
    return str(folder)


def _probe_secrets() -> str:
    with open_local() as backend:
        services = backend.installation.services
        workspaces = [at.fields["id"] for at in catalog.list_(services, WORKSPACE, kinds.WORKSPACE)]
        unreadable = {at: names for at in workspaces if (names := unreadable_secrets(services, at))}
    if unreadable:
        raise Refused(
            "Some cannot be decrypted. Restore secrets.key in the data folder, or "
            f"{KEY_VARIABLE}. If that key is lost: "
            + " ".join(starmap(_remedy_for_lost_key, unreadable.items()))
        )
    return "all can be decrypted"


def _remedy_for_lost_key(workspace: str, names: list[str]) -> str:
    place = "" if workspace == WORKSPACE else f" with an API key of the workspace {workspace}"
    own = [name for name in names if not name.startswith(KEY_PREFIX)]
    commands = ", ".join(f"`orchestrate secret update --id {name}`" for name in own)
    if not own:
        remedy = f"Start a run with sensitive input{place}, which makes a new key for such input."
    else:
        remedy = f"Store each value again{place}: {commands}."
    return remedy if own == names else f"{remedy} Earlier runs with sensitive input cannot go on."


def _probe_sandbox(local: Installation) -> str:
    local.containers.check()
    return f"{engine} answers" if (engine := local.containers.engine) else "bubblewrap starts"


def _probe_python(local: Installation) -> str:
    record = start_run(local.services, WORKSPACE, Workflow(tasks=(_PROBE,)), {}, actor="doctor")
    with local.executing():
        while local.unfinished_owned_runs():
            local.wait_for_change(1)
    run = view_run(load_run(local.services, record.ref))
    if run.state is not RunState.COMPLETED:
        cause = next((step.escalation.reason for step in run.steps if step.escalation), run.error)
        raise Refused(
            f"It does not run in the sandbox ({(cause or run.state).rstrip('.')}), which sees only "
            "the system's programs. Install python3 with the system's package manager."
        )
    return f"{run.result} in the sandbox"


def _deployment_checks(credentials: Credentials) -> Iterator[Check]:
    from orchestrate.client import Client, Unhealthy

    try:
        client = Client(credentials.url, credentials.token, retries=1)
    except Refused as error:
        yield Check("login", False, str(error))
        return
    with client:
        health = Check("health", True, "its table can be read")
        try:
            client.health()
        except Unhealthy as error:
            health = Check("health", False, str(error))
        except OrchestrateError as error:
            yield Check("reachable", False, str(error))
            return
        yield Check("reachable", True, client.url)
        yield health

        def probe_key() -> str:
            key = client.whoami()
            return f"{key.role} in the workspace {key.workspace}"

        yield _check("key", probe_key)
