"""The schema of the workflow file, under a real validator."""

from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

from orchestrate.formats.checking.keys import LISTS
from orchestrate.formats.load import load_json
from orchestrate.formats.schema import file_schema

REPOSITORY = Path(__file__).parents[2]
FILES = [
    *REPOSITORY.glob("examples/**/workflow.yaml"),
    REPOSITORY / "orchestrate/cli/first-workflow.yaml",
]
VALIDATOR = Draft202012Validator(file_schema())


def read(text):
    return YAML(typ="safe", pure=True).load(text)


def test_it_is_a_schema_with_every_key_of_every_kind():
    schema = file_schema()
    Draft202012Validator.check_schema(schema)
    for kind in LISTS.values():
        assert list(schema["$defs"][kind.noun]["properties"]) == list(kind.keys)


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.parent.name)
def test_the_examples_fit(path):
    for document in YAML(typ="safe", pure=True).load_all(path):
        VALIDATOR.validate(document)


@pytest.mark.parametrize(
    "text",
    [
        "{id: a, command: [echo, 1], tools: ['python:3.11'], group_id: g, priority: high}",
        "{id: a, command: true, prompt: 3.10, timeout: 5m, retry: {backoff: 2s}, name: }",
        "{id: a, command: x, schedule: '0 9 * * *', task_tags: nlp, allow_failure: yes}",
        "{id: a, command: x, schedule: {cron: '@daily'}, resolve_time_estimate: unbounded}",
        "{tasks: [{id: a, command: x}, {id: b, command: x, depends_on: [{id: a, type: ordering}]}],"
        " groups: [{id: g, type: PARALLEL, children: [{child_id: a, kind: task}, b]}], start: g,"
        " containers: [{image: 'a:1', resources: {memory: 512MiB, cpu: 500m}, env: {N: 1}}],"
        " tools: [{id: t}], input: {n: [1]}}",
    ],
)
def test_shorthands_that_are_read_fit(text):
    load_json(read(text))
    VALIDATOR.validate(read(text))


@pytest.mark.parametrize(
    "text",
    [
        "{tasks: [{id: a, comand: x}]}",
        "{tasks: {id: a}}",
        "{taks: []}",
        "{id: a, command: x, retry: {attempts: many}}",
        "{groups: [{id: g, type: Serial}]}",
    ],
)
def test_mistakes_do_not(text):
    assert not VALIDATOR.is_valid(read(text))
