"""`orchestrate-harness`: the command of an agent that has a harness."""

from __future__ import annotations

import json
import os
import sys
from importlib import import_module, util
from pathlib import Path
from typing import NoReturn

from orchestrate.harnesses.briefing import (
    ABRIDGED_CONTEXT,
    PACKAGES_VARIABLE,
    PYTHON_VARIABLE,
    Briefing,
)
from orchestrate.harnesses.instructions import instructions_for, message_for
from orchestrate.harnesses.reporting import HarnessError, agent_call, log
from orchestrate.harnesses.table import HARNESSES

_LIBRARIES = "LD_LIBRARY_PATH"
_ROLE_VARIABLE = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
_ROLE_HOST = "169.254.170.2"


def main() -> int:
    """Run the step's harness on the prompt from standard input, and print the result."""
    whole = Path(os.environ["ORCHESTRATE_CONTEXT"])
    abridged = whole.with_name(ABRIDGED_CONTEXT)
    context = json.loads((abridged if abridged.exists() else whole).read_bytes())
    briefing: Briefing = context["harness"]
    spec = HARNESSES[briefing["name"]]
    try:
        if not spec.program:
            _load_packages(spec.package)
        if briefing["provider"] == "bedrock":
            _prepare_for_bedrock()
        harness = import_module(f"{__package__}.{spec.module}")
        prompt = sys.stdin.buffer.read().decode(errors="replace")
        result = harness.run(
            briefing, instructions_for(briefing, context), message_for(prompt, context)
        )
    except HarnessError as error:
        log("failed", str(error))
        agent_call(*error.arguments)
        return 1
    sys.stdout.buffer.write(result.encode(errors="replace"))
    return 0


def _load_packages(requirement: str) -> None:
    """Make the builtin harness's packages importable, or raise `HarnessError`.

    The runner starts Python without site packages, so this process first restarts with them.
    """
    if sys.flags.no_site:
        _restart_with_site_packages()
    if PACKAGES_VARIABLE in os.environ:
        sys.path.append(os.environ[PACKAGES_VARIABLE])
        # The host Python's libraries would break the programs that the model runs.
        if rest := os.environ.pop(_LIBRARIES).partition(":")[2]:
            os.environ[_LIBRARIES] = rest
    if not util.find_spec("pydantic_ai"):
        raise HarnessError(
            "The container's python3 lacks pydantic-ai, which the builtin harness needs.",
            f"Use an image with Python 3.11 or later and `pip install '{requirement}'`, "
            "or run that with --user in the task's before_run.",
            "--final",
        )


def _restart_with_site_packages() -> NoReturn:
    python, env = os.environ.get(PYTHON_VARIABLE), dict(os.environ)
    if python and PACKAGES_VARIABLE in env:
        library_folder = str(Path(python).parents[1] / "lib")
        env[_LIBRARIES] = ":".join(filter(None, (library_folder, env.get(_LIBRARIES))))
    # An image's own Python may have the packages in the user's folder, which -I would hide.
    command = [python, "-I"] if python else ["python3"]
    os.execvpe(command[0], [*command, sys.argv[0]], env)


def _prepare_for_bedrock() -> None:
    """Turn off the EC2 credential lookup, and reach the task role's without the proxy."""
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    if _ROLE_VARIABLE in os.environ:
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(filter(None, (os.environ.get(name), _ROLE_HOST)))
