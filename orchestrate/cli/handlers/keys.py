"""`orchestrate key`: create, list, show and delete API keys."""

from collections.abc import Iterable

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.output import one_line, print_json, say, warn
from orchestrate.errors import Refused
from orchestrate.model.access import KeyView


def create_key(
    role: str, name: str | None, workspace: str | None, *, owner: bool, as_json: bool
) -> None:
    """Create a key and print its token. An owner key can be created only on this machine."""
    if not owner:
        with open_backend() as backend:
            key = backend.create_key(role, name=name, workspace=workspace)
    elif current_credentials():
        raise Refused("--owner is for this machine. In a deployment, `orchestrate login` gets one.")
    else:
        from orchestrate.cli.backends.local import open_local

        with open_local() as local:
            key = local.create_key(role, name=name, workspace=workspace, owner=True)
    if as_json:
        print_json(key.model_dump(mode="json"))
        return
    warn(f"Made the {key.role} key {key.id} in {key.workspace}. Its token is shown only now:")
    say(key.token)


def list_keys(workspace: str | None, *, as_json: bool) -> None:
    with open_backend() as backend:
        keys = list(backend.keys(workspace=workspace))
    if as_json:
        print_json([key.model_dump(mode="json") for key in keys])
    elif keys:
        _print_table(keys)
    else:
        say("No keys yet. Make one with: orchestrate key create --role operator")


def show_key(key_id: str, workspace: str | None, *, as_json: bool) -> None:
    with open_backend() as backend:
        key = backend.key(key_id, workspace=workspace)
    if as_json:
        print_json(key.model_dump(mode="json"))
    else:
        _print_table([key])


def delete_key(key_id: str, workspace: str | None, *, as_json: bool) -> None:
    with open_backend() as backend:
        backend.delete_key(key_id, workspace=workspace)
    if as_json:
        print_json({"deleted": key_id})
    else:
        say(f"Deleted the key {key_id}.")


def _print_table(keys: Iterable[KeyView]) -> None:
    say(f"{'KEY':<15}  {'ROLE':<13}  {'MADE':<19}  NAME")
    for key in keys:
        role, made = key.role + (" (owner)" if key.owner else ""), key.created_at.astimezone()
        say(f"{key.id}  {role:<13}  {made:%Y-%m-%d %H:%M:%S}  {one_line(key.name or '')}".rstrip())
