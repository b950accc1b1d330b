import pytest

from orchestrate.aws.overrides import overrides_for
from orchestrate.aws.task_definitions import definition_for
from orchestrate.errors import Refused
from orchestrate.model.definitions import Agent, Container, Task
from orchestrate.model.network import NetworkPolicy, destinations
from orchestrate.rules.assignment.endpoints import with_harness_needs
from tests.unit.aws.rig import LEASE, SETTINGS

OWN = {"model": "openai:a", "base_url": "http://[::1]:8000/v1", "api_key_secret": "mine"}


def fit(model, harness="builtin", role=None, box=(), task=(), **agent):
    container = Container(id="box", **dict(box))
    return with_harness_needs(
        container, Task(id="t", **dict(task)), Agent(id="a", harness=harness, **agent), model, role
    )


@pytest.mark.parametrize(
    ("harness", "model", "agent", "host", "secret"),
    [
        ("claude-code", None, {}, "api.anthropic.com:443", "ANTHROPIC_API_KEY"),
        ("codex", "gpt-5", {}, "api.openai.com:443", "OPENAI_API_KEY"),
        ("builtin", "ollama:llama3:8b", {}, "localhost:11434", None),
        ("builtin", "openai:a", {"base_url": "https://x.example"}, "x.example:443", None),
        ("builtin", "openai:b", OWN, "[::1]:8000", "mine"),
        ("builtin", "anthropic:b", OWN, "api.anthropic.com:443", "ANTHROPIC_API_KEY"),
        (
            "builtin",
            "bedrock:a",
            {},
            "bedrock-runtime.us-east-1.amazonaws.com:443",
            "AWS_BEARER_TOKEN_BEDROCK",
        ),
    ],
)
def test_only_the_models_host_is_added_and_a_key_goes_only_where_it_belongs(
    harness, model, agent, host, secret
):
    box = Container(id="box", network_policy={"allow": ["github.com"]})
    ready = with_harness_needs(
        box, Task(id="t"), Agent(id="a", harness=harness, **agent), model, None
    )
    assert destinations(ready.network_policy) == ["github.com", host]
    assert ready.endpoint.secret == secret


@pytest.mark.parametrize("harness", ["builtin", "claude-code"])
@pytest.mark.parametrize(
    ("given", "url", "secret"),
    [
        ("https://api.anthropic.com/v1", "https://api.anthropic.com", "ANTHROPIC_API_KEY"),
        ("https://x.example/", "https://x.example", None),
        ("https://x.example/claude/v1/", "https://x.example/claude", None),
        ("https://x.example/v1/claude", "https://x.example/v1/claude", None),
        ("http://v1", "http://v1", None),
    ],
)
def test_an_anthropic_base_url_may_end_in_v1(harness, given, url, secret):
    endpoint = fit("anthropic:a", harness, base_url=given).endpoint
    assert (endpoint.url, endpoint.secret) == (url, secret)


def test_an_open_network_stays_open_and_a_command_gets_no_way_out():
    assert fit("openai:a", box={"network_policy": "open"}).network_policy is NetworkPolicy.OPEN
    plain = fit("openai:a", task={"command": "x"})
    assert (plain.network_policy, plain.env) == ("none", {"ORCHESTRATE_MODEL": "openai:a"})


@pytest.mark.parametrize(
    ("model", "agent", "has_role"),
    [
        ("bedrock:a", {}, True),
        ("bedrock:a", {"api_key_secret": "k"}, False),
        ("openai:a", {}, False),
    ],
)
def test_on_aws_only_bedrock_without_a_key_gets_the_role(model, agent, has_role):
    container = fit(model, role="eu-west-1", **agent)
    assert container.endpoint.region == "eu-west-1"
    assert ("taskRoleArn" in definition_for(container, SETTINGS)) == has_role
    assert ("MODEL_ROLE" in str(overrides_for(LEASE, container, "url"))) == has_role


@pytest.mark.parametrize(
    ("model", "fields", "remedy"),
    [
        (None, {}, "has no model"),
        ("gpt-5", {}, "PROVIDER:NAME"),
        ("anthropic:a", {"harness": "codex"}, "PROVIDER is openai"),
        ("azure:a", {}, "base_url"),
        ("openai:a", {"command": "x"}, "Remove one"),
    ],
)
def test_refusals(model, fields, remedy):
    with pytest.raises(Refused, match=remedy):
        fit(model, **fields)
