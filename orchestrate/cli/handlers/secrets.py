"""`orchestrate secret`: store, list, show and delete secrets. No value is ever printed."""

import codecs
import getpass
import re
import sys
from collections.abc import Sequence

from orchestrate.cli.backends.protocol import open_backend
from orchestrate.cli.terminal.output import print_json, print_table, say
from orchestrate.model import limits
from orchestrate.model.secrets import SecretView


def store_secret(name: str, *, replacing: bool, as_json: bool) -> None:
    value = _read_value()
    with open_backend() as backend:
        secret = (backend.update_secret if replacing else backend.create_secret)(name, value)
    _print_one(secret, as_json=as_json)


def show_secret(name: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        _print_one(backend.secret(name), as_json=as_json)


def list_secrets(*, as_json: bool) -> None:
    with open_backend() as backend:
        secrets = list(backend.secrets())
    if as_json:
        print_json([secret.model_dump(mode="json") for secret in secrets])
    elif secrets:
        _print_secrets(secrets)
    else:
        say("No secrets yet. Store one with: orchestrate secret create --id NAME")


def delete_secret(name: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        backend.delete_secret(name)
    if as_json:
        print_json({"deleted": name})
    else:
        say(f"Deleted the secret {name}.")


def _read_value() -> str:
    """Read a secret from a hidden prompt, or from standard input without its final newline."""
    if sys.stdin.isatty():
        return getpass.getpass("Value (not shown): ")
    # Read enough to exceed the limit in any encoding. The backend validates the value.
    data = sys.stdin.buffer.read(3 * limits.SECRET_BYTES)
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and len(data) % 2 == 0:
        text = data.decode("utf-16", "surrogatepass")
    else:
        text = data.decode("utf-8-sig", "surrogateescape")
    return re.sub(r"\r?\n\Z", "", text)


def _print_one(secret: SecretView, *, as_json: bool) -> None:
    if as_json:
        print_json(secret.model_dump(mode="json"))
    else:
        _print_secrets([secret])


def _print_secrets(secrets: Sequence[SecretView]) -> None:
    rows = ([row.id, f"{row.updated_at.astimezone():%Y-%m-%d %H:%M:%S}"] for row in secrets)
    print_table(["SECRET", "STORED"], rows)
