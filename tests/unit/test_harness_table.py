import inspect
from importlib import import_module

import pytest

from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.model.definitions import Agent, Container, Task
from orchestrate.rules.assignment.endpoints import default_secret, with_harness_needs
from tests.harnesses.conftest import MODELS


def endpoint(harness, model):
    agent = Agent(id="a", harness=harness, model=model)
    return with_harness_needs(Container(id="c"), Task(id="t"), agent, model, None).endpoint


def test_the_suite_of_real_programs_runs_every_harness():
    assert MODELS.keys() == HARNESSES.keys()


@pytest.mark.parametrize("harness", HARNESSES)
def test_each_row_names_a_module_that_can_be_run(harness):
    run = import_module(f"orchestrate.harnesses.{HARNESSES[harness].module}").run
    assert list(inspect.signature(run).parameters) == ["briefing", "instructions", "message"]


@pytest.mark.parametrize("harness", HARNESSES)
def test_a_workflow_names_a_harness_in_any_letter_case(harness):
    assert Agent(id="a", harness=harness.upper()).harness == harness


@pytest.mark.parametrize(
    ("harness", "provider"),
    [(harness, provider) for harness, spec in HARNESSES.items() for provider in spec.providers],
)
def test_each_provider_of_a_row_has_an_endpoint(harness, provider):
    assert endpoint(harness, f"{provider}:some-model").provider == provider


@pytest.mark.parametrize("harness", HARNESSES)
def test_a_model_can_be_left_out_only_if_the_row_lists_providers(harness):
    if HARNESSES[harness].providers:
        assert endpoint(harness, None).secret == default_secret(harness)
    else:
        with pytest.raises(Refused, match="has no model"):
            endpoint(harness, None)


@pytest.mark.parametrize(
    ("harness", "secret"),
    [
        ("builtin", "ANTHROPIC_API_KEY"),
        ("claude-code", "ANTHROPIC_API_KEY"),
        ("codex", "OPENAI_API_KEY"),
    ],
)
def test_the_secret_that_init_asks_for(harness, secret):
    assert default_secret(harness) == secret
