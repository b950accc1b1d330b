"""`init`: write a first workflow, and say how to run it."""

import shlex
import sys
from importlib import resources
from pathlib import Path
from string import Template

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.terminal.output import print_json, say
from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.local.sandbox.harness_mounts import missing_requirement
from orchestrate.rules.assignment.endpoints import default_secret

_IMAGES = "public.ecr.aws/docker/library"
_MODEL = """
    model: anthropic:claude-sonnet-5  # or openai:…, bedrock:…, azure:…, ollama:…"""
_CONTAINER = """
# To drop `before_run` and the open network, build the harness into an image of your own, and
# deploy with `-c network=strict`.
containers:
  - id: workshop
    image: {image}
    resources: {{memory: 2GiB}}
    network_policy: open
"""
_NO_CONTAINER = """
# With no container declared, the agent reaches its model and no other host.
"""


def write_first_workflow(path: Path, *, as_json: bool) -> None:
    path = _write(path, _template("first-workflow.yaml"))
    if as_json:
        print_json({"file": str(path)})
    else:
        say(f"Wrote {path}. Run it with: orchestrate run {shlex.quote(str(path))}")


def write_first_agent(path: Path, harness: str, *, fargate: bool, as_json: bool) -> None:
    """Write a workflow for an agent with this harness, and say what to install and run."""
    spec, secret = HARNESSES[harness], default_secret(harness)
    fargate = fargate or current_credentials() is not None
    if spec.program:
        image, install = "node:22", f"npm install -g --prefix ~/.local {spec.package}"
    else:
        image = "python:3.13-slim"
        install = f"python3 -m pip install --quiet --user '{spec.package}'"
    text = Template(_template("first-agent.yaml")).substitute(
        harness=harness,
        secret=secret,
        model="" if spec.providers else _MODEL,
        containers=_CONTAINER.format(image=f"{_IMAGES}/{image}") if fargate else _NO_CONTAINER,
        placement=f"\n    container: workshop\n    before_run: {install}" if fargate else "",
    )
    path = _write(path, text)
    missing = None if fargate else missing_requirement(harness, sandbox=sys.platform == "linux")
    commands = [
        f'printf %s "${secret}" | orchestrate secret create --id {secret}',
        f"orchestrate run {shlex.quote(str(path))}",
    ]
    if as_json:
        print_json({"file": str(path), "missing": missing, "next": commands})
    else:
        say("\n".join(filter(None, (f"Wrote {path}.", missing, "Store your key, and run it:"))))
        say("\n".join(f"  {command}" for command in commands))


def _template(name: str) -> str:
    return resources.files("orchestrate.cli").joinpath(name).read_text("utf-8")


def _write(path: Path, text: str) -> Path:
    path = path / "workflow.yaml" if path.is_dir() else path
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise Refused(
            f"{path} exists already. Name another file: orchestrate init other.yaml"
        ) from None
    except OSError as error:
        raise Refused(f"Cannot write {path}: {error.strerror}. Name another file.") from None
    return path
