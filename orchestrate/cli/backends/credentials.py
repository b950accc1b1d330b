"""Which deployment the commands talk to, and with which key."""

import json
import os
import tempfile
from dataclasses import asdict, dataclass, field
from pathlib import Path

from orchestrate.data_folder import data_folder, private_folder
from orchestrate.errors import Refused, Unavailable

_FILE = "login.json"


@dataclass(frozen=True)
class Credentials:
    """A deployment's URL, and the token of a key to it."""

    url: str
    token: str = field(repr=False)
    issued: str | None = None  # the key's id, if `login` made it and so `logout` should delete it


def current_credentials() -> Credentials | None:
    """Return the environment's credentials, or else the saved ones. None means this machine."""
    url, token = os.environ.get("ORCHESTRATE_URL"), os.environ.get("ORCHESTRATE_TOKEN")
    if url and token:
        return Credentials(url, token)
    saved = saved_credentials()
    if url and not (saved and saved.url.rstrip("/") == url.rstrip("/")):
        raise Refused(
            "ORCHESTRATE_URL is set, and there is no key for it. Set ORCHESTRATE_TOKEN too, "
            "or unset the URL."
        )
    if not token:
        return saved
    if not saved:
        raise Refused(
            "ORCHESTRATE_TOKEN is set, and there is no URL for it. Set ORCHESTRATE_URL too, "
            "or unset the token to work on this machine."
        )
    return Credentials(saved.url, token)


def saved_credentials() -> Credentials | None:
    """Return what `login` saved, or None. A damaged file is refused."""
    path = data_folder() / _FILE
    try:
        match json.loads(path.read_bytes()):
            case {"url": str(url), "token": str(token), "issued": str() | None as issued}:
                return Credentials(url, token, issued)
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise Refused(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None
    except ValueError:
        pass
    raise Refused(f"{path} is damaged. Run `orchestrate login` again, or `orchestrate logout`.")


def save_credentials(credentials: Credentials) -> None:
    """Replace the saved login atomically, in a file that only this user can read."""
    folder = private_folder()
    try:
        descriptor, partial = tempfile.mkstemp(dir=folder, prefix=".login")  # mode 0600
        with os.fdopen(descriptor, "w") as file:
            json.dump(asdict(credentials), file)
        Path(partial).replace(folder / _FILE)
    except OSError as error:
        raise Unavailable(
            f"Cannot save the login in {folder}: {error.strerror}. "
            "Set ORCHESTRATE_HOME to a folder that you can write to."
        ) from None


def forget_credentials() -> None:
    path = data_folder() / _FILE
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise Unavailable(f"Cannot remove {path}: {error.strerror}. Remove it yourself.") from None


def destination(*, sandbox: bool) -> Credentials | None:
    """Return where a command's run will execute: a deployment, or None for this machine.

    `--no-sandbox` is refused for a deployment.
    """
    credentials = current_credentials()
    if credentials and not sandbox:
        raise Refused(
            "--no-sandbox is for runs on this machine, not in a deployment. Leave it out."
        )
    return credentials
