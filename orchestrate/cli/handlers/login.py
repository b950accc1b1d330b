"""`orchestrate login` and `orchestrate logout`."""

import getpass
import os
import re
import socket
import sys
from contextlib import suppress

from orchestrate.cli.backends.credentials import (
    Credentials,
    forget_credentials,
    save_credentials,
    saved_credentials,
)
from orchestrate.cli.terminal.output import print_json, say, warn
from orchestrate.client import Client
from orchestrate.errors import OrchestrateError, Refused, Unauthenticated
from orchestrate.model.access import KEY_NAME_CHARACTERS, WORKSPACE_NAME


def log_in_by_aws(
    stack: str, region: str | None, profile: str | None, workspace: str, *, as_json: bool
) -> None:
    """Get a key from the stack's login function, using AWS credentials, and save it."""
    from orchestrate.aws.login import obtain_key

    if not re.fullmatch(WORKSPACE_NAME, workspace):
        raise Refused("Name a workspace with up to 63 lower-case letters, digits, '_' and '-'.")
    name = f"login from {socket.gethostname()}"[:KEY_NAME_CHARACTERS]
    key = obtain_key(stack, region=region, profile=profile, workspace=workspace, name=name)
    _save(Credentials(key.url, key.token, issued=key.id), key.id, key.workspace, as_json=as_json)


def log_in_by_token(url: str, *, as_json: bool) -> None:
    """Read a token from standard input, check it against the API at `url`, and save it."""
    token = (getpass.getpass("Token: ") if sys.stdin.isatty() else sys.stdin.readline()).strip()
    if not token:
        raise Refused("No token came on standard input. Pipe one in, or type it.")
    with Client(url, token) as client:
        key = client.whoami()
    _save(Credentials(client.url, token), key.id, key.workspace, as_json=as_json)


def log_out(*, as_json: bool) -> None:
    """Forget the saved login, and revoke its key if `login` issued that key."""
    saved = None
    with suppress(Refused):  # a damaged file is removed all the same
        saved = saved_credentials()
    forget_credentials()
    if saved and saved.issued:
        _revoke(saved, saved.issued)
    if as_json:
        print_json({"url": saved.url if saved else None})
    else:
        say(f"Logged out of {saved.url}." if saved else "Not logged in.")


def _save(credentials: Credentials, key_id: str, workspace: str, *, as_json: bool) -> None:
    save_credentials(credentials)
    if os.environ.get("ORCHESTRATE_URL") or os.environ.get("ORCHESTRATE_TOKEN"):
        warn("Warning: ORCHESTRATE_URL and ORCHESTRATE_TOKEN win over a login. Unset them.")
    if as_json:
        print_json({"url": credentials.url, "id": key_id, "workspace": workspace})
    else:
        say(
            f"Logged in to {credentials.url}, workspace {workspace}.\n"
            "Commands go there until: orchestrate logout"
        )


def _revoke(saved: Credentials, key_id: str) -> None:
    try:
        with Client(saved.url, saved.token, retries=1) as client, suppress(Unauthenticated):
            client.delete_key(key_id)
    except OrchestrateError as error:
        warn(f"Warning: the key {key_id} is forgotten here, but was not deleted. {error}")
