"""List the public surface, a fact to a line: python -m tests.compatibility.surface > FILE

A line is a path such as `command > run > --input > repeats`. Each release has its list in
`surfaces/`. Only what a user can reach is asked, so the list holds however the code is arranged.
"""

import enum
import inspect
import json
import re
import tempfile
from pathlib import Path

import anyio
import httpx
from pydantic import BaseModel

from tests.acceptance.command import REPOSITORY, Command
from tests.acceptance.test_mcp import assistant_of

JOINT = " > "
REQUIRED = "required"
# A smaller bound refuses what a release took, so these are compared as numbers.
_UPPER_BOUNDS = ("maxLength", "maxItems", "maximum", "exclusiveMaximum")


def losses(released, current):
    """The lines that would break a program written against `released`."""
    released, current = set(released), set(current)
    gone = {line for line in released - current if not _is_demand(line)}
    demanded = {line for line in current - released if _demands_more(line, released)}
    return sorted({f"gone: {line}" for line in gone} | {f"new demand: {at}" for at in demanded})


def _is_demand(line):
    last = line.rpartition(JOINT)[2]
    return last == REQUIRED or last.partition("=")[0] in _UPPER_BOUNDS


def _demands_more(line, released):
    owner, _, last = line.rpartition(JOINT)
    if last == REQUIRED:  # a new command or route may require what it likes
        return owner.rpartition(JOINT)[0] in released
    bound, _, limit = last.partition("=")
    if bound not in _UPPER_BOUNDS or owner not in released:
        return False
    start = f"{owner}{JOINT}{bound}="
    before = [float(at.removeprefix(start)) for at in released if at.startswith(start)]
    return not before or float(limit) < min(before)


def surface(folder):
    cli = Command(folder)
    paths = [
        *_commands(),
        *_routes(cli),
        *_workflow_fields(cli),
        *anyio.run(_mcp_tools, cli),
        *_agent_calls(cli),
        *_client(),
        *_construct(),
    ]
    return sorted({JOINT.join(map(str, path)) for path in paths})


def _commands():
    from typer.main import get_command

    from orchestrate.cli.app import _EXTRA_COMMANDS, app
    from orchestrate.cli.commands.definitions import add_topics
    from orchestrate.model.kinds import KINDS

    add_topics(app, _EXTRA_COMMANDS, ["create", *(kind.noun for kind in KINDS)])
    return _command(("command",), get_command(app))


def _command(path, command):
    yield path
    arguments = [at for at in command.params if at.param_type_name == "argument"]
    for parameter in command.params:
        names = [*parameter.opts, *parameter.secondary_opts]
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        traits = {
            REQUIRED: parameter.required,
            "is a switch": getattr(parameter, "is_flag", False),
            "repeats": parameter.multiple or parameter.nargs == -1,
        }
        for name in names:
            yield (*path, name)
            yield from ((*path, name, trait) for trait, has in traits.items() if has)
            if isinstance(parameter.default, enum.Enum):
                yield from ((*path, name, f"may be {at.value}") for at in type(parameter.default))
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command((*path, name), inner)


def _routes(cli):
    with cli.start("serve", "--port", 0, "--json") as server:
        try:
            url = json.loads(server.stdout.readline())["url"]
            document = httpx.get(f"{url}/api/v1/openapi.json", trust_env=False).json()
        finally:
            server.terminate()
            server.communicate()
    sent, received = {}, {}
    for address, operations in document["paths"].items():
        for method, operation in operations.items():
            path = ("route", f"{method.upper()} {address}")
            yield from (path, (*path, f"operationId={operation['operationId']}"))
            for parameter in operation.get("parameters", ()):
                at = (*path, f"{parameter['in']} {parameter['name']}")
                yield from _schema(at, parameter["schema"], sent)
                if parameter.get("required"):
                    yield (*at, REQUIRED)
            for content in operation.get("requestBody", {}).get("content", {}).values():
                yield from _schema((*path, "body"), content.get("schema", {}), sent)
            for status, response in operation["responses"].items():
                for content in response.get("content", {}).values() if status < "300" else ():
                    yield from _schema((*path, status), content.get("schema", {}), received)
    schemas = document["components"]["schemas"]
    yield from _named_schemas("request", schemas, sent)
    # What a reply always has is a promise, and no demand on the caller.
    for path in _named_schemas("reply", schemas, received):
        if not _is_demand(path[-1]):
            yield path


def _named_schemas(heading, schemas, referred):
    done = set()
    while waiting := sorted(set(referred) - done):
        done.update(waiting)
        for name in waiting:
            yield from _schema((heading, name), schemas[name], referred)


def _schema(path, schema, referred):
    """The fields, types and choices of a JSON Schema. Names that it refers to go in `referred`."""
    yield path
    if not isinstance(schema, dict):
        return
    if name := schema.get("$ref", "").rpartition("/")[2]:
        referred[name] = True
        yield (*path, f"is {name}")
    types = schema.get("type", [])
    yield from ((*path, f"is {at}") for at in ([types] if isinstance(types, str) else types))
    choices = [*schema.get("enum", ()), *([schema["const"]] if "const" in schema else ())]
    yield from ((*path, f"may be {json.dumps(at)}") for at in choices)
    yield from ((*path, f"{at}={schema[at]}") for at in _UPPER_BOUNDS if at in schema)
    for name, inner in schema.get("properties", {}).items():
        yield from _schema((*path, f".{name}"), inner, referred)
        if name in schema.get("required", ()):
            yield (*path, f".{name}", REQUIRED)
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            yield from _schema((*path, "each"), schema[key], referred)
    others = [schema[key] for key in ("then", "else") if key in schema]
    for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ()), *others):
        yield from _schema(path, inner, referred)


def _workflow_fields(cli):
    schema, referred = json.loads(cli("schema").stdout), {}
    yield from _schema(("workflow file",), schema, referred)
    yield from _named_schemas("definition", schema["$defs"], referred)


async def _mcp_tools(cli):
    async with assistant_of(cli) as assistant:
        tools = (await assistant.client.list_tools()).tools
    return [path for at in tools for path in _schema(("mcp", at.name), at.input_schema, {})]


def _agent_calls(cli):
    usage = cli.run("tasks: [{id: help, command: orchestrate-agent --help}]")["result"]
    for words in (line.split() for line in usage.splitlines() if re.match("  [a-z]", line)):
        yield ("agent call", words[0])
        flags = (word.strip("[].") for word in words)
        yield from (("agent call", words[0], at) for at in flags if at.startswith("--"))


def _client():
    import orchestrate.client

    for name in orchestrate.client.__all__:
        yield from _class(("client", name), getattr(orchestrate.client, name))


def _construct():
    from stacks import Orchestrate

    yield from _signature(("construct",), Orchestrate.__init__)
    for line in (REPOSITORY / "stacks/deployment.py").read_text().splitlines():
        target, assigned, _ = line.strip().partition(" = ")
        if assigned and target.startswith("self.") and not target.startswith("self._"):
            yield ("construct", target.removeprefix("self"))


def _class(path, public):
    yield path
    if not inspect.isclass(public):
        return
    if issubclass(public, BaseModel):
        yield from ((*path, f".{name}") for name in public.model_fields)
    elif issubclass(public, enum.Enum):
        yield from ((*path, f".{name}") for name in public.__members__)
    elif issubclass(public, Exception):
        yield from ((*path, f"is {base.__name__}") for base in public.__mro__[1:-2])
    else:
        for name, method in inspect.getmembers(public, inspect.isfunction):
            if not name.startswith("_") or name in ("__init__", "__enter__", "__exit__"):
                yield from _signature((*path, name), method)


def _signature(path, function):
    yield path
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        at = (*path, parameter.name)
        yield at
        if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
            yield (*at, f"is argument {position}")
        if parameter.default is not parameter.empty:
            yield (*at, f"defaults to {parameter.default!r}")
        elif parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield (*at, REQUIRED)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print("\n".join(surface(Path(scratch))))
