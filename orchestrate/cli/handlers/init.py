"""`init`: write a first workflow, and say how to run it."""

import json
import os
import re
import shlex
import sys
from contextlib import suppress
from importlib import resources
from pathlib import Path
from string import Template
from typing import NamedTuple

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.terminal.output import print_json, say
from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.local.sandbox.harness_mounts import missing_requirement
from orchestrate.rules.assignment.endpoints import default_secret
from orchestrate.runner.git.program import GitError
from orchestrate.runner.git.users_repository import UsersRepository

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
_SETUP_CONTAINER = """
# Only setup has the network. The agent reaches its model and no other host.
containers:
  - id: online
    network_policy: open
"""
_SETUP = """
  # This runs once. The files that it leaves, if git ignores them, are in every step.
  setup:
    container: {container}
    command: {command}"""
_NO_SETUP = """
  # If the tests need packages, install them here, into a folder that git ignores:
  # setup: {{command: make install, container: {container}}}"""
_PUBLISH = """\
    next_task: ship

  - id: ship
    publish: {branch: "{{ input.branch }}"}"""
_NO_PUBLISH = """
# A deployment gets an upload of the repository, and cannot push back to it. Make a branch of the
# work with `orchestrate fetch RUN`. To have the run push one, write the repository's https URL as
# `url`, name a token's secret as `auth`, and end with a task that has `publish: {branch: NAME}`."""
_NPM_INSTALLS = {
    "package-lock.json": "npm ci",
    "pnpm-lock.yaml": "npx --yes pnpm install --frozen-lockfile",
    "yarn.lock": "npx --yes yarn install --frozen-lockfile",
}
_NEW_VENV = "python3 -m venv .venv && echo '*' > .venv/.gitignore && .venv/bin/pip install --quiet"


class _Tests(NamedTuple):
    """How a repository's tests seem to be run."""

    command: str
    setup: str | None = None  # installs what they need
    images: tuple[str, ...] = ()  # which of the images `node` and `python` can run them


def write_first_workflow(path: Path, *, as_json: bool) -> None:
    path = _file_at(path)
    _write(path, _template("first-workflow.yaml"))
    if as_json:
        print_json({"file": str(path)})
    else:
        say(f"Wrote {path}. Run it with: orchestrate run {shlex.quote(str(path))}")


def write_first_agent(path: Path, harness: str, *, fargate: bool, as_json: bool) -> None:
    """Write a workflow for an agent with this harness, and say what to install and run.

    In a git repository, the agent's job is to change that repository until its tests pass.
    """
    path, secret = _file_at(path), default_secret(harness)
    fargate = fargate or current_credentials() is not None
    repository = _repository_around(path.parent) or _repository_around(Path())
    fields = _agent_fields(harness, fargate=fargate, needs_git=repository is not None)
    commands = [
        f'printf %s "${secret}" | orchestrate secret create --id {secret}',
        f"orchestrate run {shlex.quote(str(path))}",
    ]
    notes: list[str] = []
    if repository:
        tests = _guess_tests(repository)
        fields |= _repository_fields(path, repository, tests, fargate=fargate)
        notes = _notes_on(tests, _image_for(harness) if fargate else None)
        commands += ["orchestrate fetch RUN"] if fargate else []
    template = _template("first-fix.yaml" if repository else "first-agent.yaml")
    _write(path, Template(template).substitute(fields, secret=secret))
    missing = None if fargate else missing_requirement(harness, sandbox=sys.platform == "linux")
    if as_json:
        print_json({"file": str(path), "missing": missing, "notes": notes, "next": commands})
    else:
        lines = (f"Wrote {path}.", *notes, missing, "Store your key, and run it:")
        say("\n".join([*filter(None, lines), *(f"  {command}" for command in commands)]))


def _image_for(harness: str) -> str:
    return "node" if HARNESSES[harness].program else "python"


def _agent_fields(harness: str, *, fargate: bool, needs_git: bool) -> dict[str, str]:
    """Return the templates' fields for the agent, and for where it runs."""
    spec = HARNESSES[harness]
    if _image_for(harness) == "node":
        image, install = "node:22", f"npm install -g --prefix ~/.local {spec.package}"
    else:
        image = "python:3.13" if needs_git else "python:3.13-slim"
        install = f"python3 -m pip install --quiet --user '{spec.package}'"
    return {
        "harness": harness,
        "model": "" if spec.providers else _MODEL,
        "containers": _CONTAINER.format(image=f"{_IMAGES}/{image}") if fargate else _NO_CONTAINER,
        "placement": f"\n    container: workshop\n    before_run: {install}" if fargate else "",
    }


def _repository_fields(
    path: Path, repository: Path, tests: _Tests | None, *, fargate: bool
) -> dict[str, str]:
    """Return the fields of `first-fix.yaml` for the repository, its tests and its branch."""
    url = os.path.relpath(repository, path.parent.resolve())
    container = "workshop" if fargate else "online"
    fields = {
        "file": shlex.quote(path.name),
        "url": json.dumps(url if url.startswith(".") else f"./{url}", ensure_ascii=False),
        "branch": "" if fargate else "\n  branch: agent/fix # give each goal a branch of its own",
        "setup": _NO_SETUP.format(container=container),
        "how_to_test": f"\n      The tests run with `{tests.command}`." if tests else "",
        "verify": f"verify: {{command: {tests.command}}}" if tests else "# verify: {command: …}",
        "ending": _NO_PUBLISH if fargate else _PUBLISH,
    }
    if tests and tests.setup:
        fields["setup"] = _SETUP.format(container=container, command=tests.setup)
    return fields if fargate else fields | {"containers": _SETUP_CONTAINER}


def _notes_on(tests: _Tests | None, image: str | None) -> list[str]:
    """Return what the user should check in the workflow. `image` is None for a local run."""
    if not tests:
        return ["No tests were found, so nothing checks the work. Write a command under `verify`."]
    notes = [f"It checks the agent's work with `{tests.command}`. Change that if it is wrong."]
    if image and image not in tests.images:
        notes.append(f"The {image} image cannot run that. Name one that can, with git and {image}.")
    return notes


def _repository_around(folder: Path) -> Path | None:
    """Return the top of the git repository that a folder is in, if there is one."""
    with suppress(GitError):
        return UsersRepository(folder).folder
    return None


def _guess_tests(top: Path) -> _Tests | None:
    """Guess from the files at the top of a repository. Those with a known setup come first."""
    if tests := _npm_tests(top) or _pytest_tests(top):
        return tests
    if (top / "Cargo.toml").is_file():
        return _Tests("cargo test")
    if (top / "go.mod").is_file():
        return _Tests("go test ./...")
    if re.search(r"^test\s*:(?!=)", _text_of(top / "Makefile"), re.MULTILINE):
        return _Tests("make test", images=("node", "python"))
    return _unittest_tests(top)


def _npm_tests(top: Path) -> _Tests | None:
    try:
        package = json.loads(_text_of(top / "package.json"))
        if "no test specified" in package["scripts"]["test"]:  # as `npm init` writes it
            return None
    except (ValueError, LookupError, TypeError):
        return None
    locked = (command for lock, command in _NPM_INSTALLS.items() if (top / lock).is_file())
    install = next(locked, "npm install --no-package-lock")
    has_packages = any(map(package.get, ("dependencies", "devDependencies", "workspaces")))
    return _Tests("npm test", install if has_packages else None, ("node",))


def _pytest_tests(top: Path) -> _Tests | None:
    """Python tests that need packages: pytest, which also runs unittest's, gets a venv for them."""
    files = _python_test_files(top)
    lists = sorted(
        at.name for at in top.glob("requirements*.txt") if re.match(r"[\w.-]+$", at.name)
    )
    project = _text_of(top / "pyproject.toml")
    is_package = (top / "setup.py").is_file() or bool(
        re.search(r"^\[(project|build-system)\]", project, re.MULTILINE)
    )
    is_configured = "pytest" in project or (top / "pytest.ini").is_file()
    only_unittest = all(
        "unittest" in (text := _text_of(at)) and "pytest" not in text for at in files
    )
    if not (is_configured or (files and (lists or is_package or not only_unittest))):
        return None
    extras = re.search(r"^\[project\.optional-dependencies\]$(.*?)(^\[|\Z)", project, re.M | re.S)
    wanted = ",".join(re.findall(r"^(dev|tests?|testing) *=", extras[1] if extras else "", re.M))
    words = [_NEW_VENV, "pytest", *(f"-r {name}" for name in lists)]
    if is_package:
        words.append(f"-e '.[{wanted}]'" if wanted else "-e .")
    return _Tests(".venv/bin/python -m pytest", " ".join(words), ("python",))


def _unittest_tests(top: Path) -> _Tests | None:
    if not (files := _python_test_files(top)):
        return None
    folder = files[0].relative_to(top).parts[0]
    # By itself, unittest looks only at the top and in packages.
    is_found = (top / folder).is_file() or (top / folder / "__init__.py").is_file()
    command = "python3 -m unittest" if is_found else f"python3 -m unittest discover -s {folder}"
    return _Tests(command, images=("node", "python"))


def _python_test_files(top: Path) -> list[Path]:
    packages = (at.parent.name for at in top.glob("*/__init__.py"))
    folders = dict.fromkeys(("tests", "test", *sorted(packages)))
    inner = (file for name in folders for file in sorted((top / name).rglob("test*.py")))
    return [*sorted(top.glob("test*.py")), *inner]


def _text_of(file: Path) -> str:
    """Return a file's text, or nothing if it cannot be read."""
    with suppress(OSError):
        return file.read_text("utf-8", errors="replace")
    return ""


def _template(name: str) -> str:
    return resources.files("orchestrate.cli").joinpath(name).read_text("utf-8")


def _file_at(path: Path) -> Path:
    return path / "workflow.yaml" if path.is_dir() else path


def _write(path: Path, text: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise Refused(
            f"{path} exists already. Name another file: orchestrate init other.yaml"
        ) from None
    except OSError as error:
        raise Refused(f"Cannot write {path}: {error.strerror}. Name another file.") from None
