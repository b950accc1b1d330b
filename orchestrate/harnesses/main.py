"""`orchestrate-harness`: the command of an agent that has a harness."""

from __future__ import annotations

import json
import os
import sys
from importlib import import_module, util
from pathlib import Path
from typing import NoReturn

from orchestrate.harnesses.briefing import PACKAGES_VARIABLE, PYTHON_VARIABLE, Briefing
from orchestrate.harnesses.instructions import instructions_for, message_for
from orchestrate.harnesses.reporting import Trouble, agent_call, log
from orchestrate.harnesses.table import HARNESSES

_LIBRARIES = "LD_LIBRARY_PATH"
_ROLE_VARIABLE = "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"
_ROLE_HOST = "169.254.170.2"


def main() -> int:
    context = json.loads(Path(os.environ["ORCHESTRATE_CONTEXT"]).read_bytes())
    briefing: Briefing = context["harness"]
    spec = HARNESSES[briefing["name"]]
    try:
        if not spec.program:
            _find_packages(spec.package)
        if briefing["provider"] == "bedrock":
            _prepare_for_bedrock()
        harness = import_module(f"{__package__}.{spec.module}")
        prompt = sys.stdin.buffer.read().decode(errors="replace")
        result = harness.run(
            briefing, instructions_for(briefing, context), message_for(prompt, context)
        )
    except Trouble as trouble:
        log("failed", str(trouble))
        agent_call(*trouble.arguments)
        return 1
    sys.stdout.buffer.write(result.encode(errors="replace"))
    return 0


def _find_packages(requirement: str) -> None:
    """The runner's Python starts without any, so this process starts again under one with them."""
    if sys.flags.no_site:
        _start_again()
    if PACKAGES_VARIABLE in os.environ:
        sys.path.append(os.environ[PACKAGES_VARIABLE])
        # The lent Python's libraries would break the programs that the model runs.
        if rest := os.environ.pop(_LIBRARIES).partition(":")[2]:
            os.environ[_LIBRARIES] = rest
    if not util.find_spec("pydantic_ai"):
        raise Trouble(
            "The container's python3 lacks pydantic-ai, which the builtin harness needs.",
            f"Use an image with Python 3.11 or later and `pip install '{requirement}'`, "
            "or run that with --user in the task's before_run.",
            "--final",
        )


def _start_again() -> NoReturn:
    python, env = os.environ.get(PYTHON_VARIABLE), dict(os.environ)
    if python and PACKAGES_VARIABLE in env:
        own = str(Path(python).parents[1] / "lib")
        env[_LIBRARIES] = ":".join(filter(None, (own, env.get(_LIBRARIES))))
    # An image's own Python may have the packages in the user's folder, which -I would hide.
    command = [python, "-I"] if python else ["python3"]
    os.execvpe(command[0], [*command, sys.argv[0]], env)


def _prepare_for_bedrock() -> None:
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    if _ROLE_VARIABLE in os.environ:
        for name in ("NO_PROXY", "no_proxy"):
            os.environ[name] = ",".join(filter(None, (os.environ.get(name), _ROLE_HOST)))
