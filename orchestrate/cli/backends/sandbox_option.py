"""`--backend`: what confines tasks on this machine."""

import os

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.errors import Refused
from orchestrate.local.sandbox.docker_engine import VARIABLE


def choose_confinement(name: str, *, sandbox: bool, may_be_remote: bool) -> None:
    """Select the sandbox for this process and its children, unless another option conflicts."""
    if not sandbox:
        raise Refused("--backend and --no-sandbox contradict each other. Leave one out.")
    if may_be_remote and current_credentials():
        raise Refused("--backend is for runs on this machine, not in a deployment. Leave it out.")
    os.environ[VARIABLE] = name
