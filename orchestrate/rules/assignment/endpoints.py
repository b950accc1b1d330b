"""Which model an attempt uses, where that is, and what its container needs to reach it."""

import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from orchestrate.errors import Refused
from orchestrate.harnesses.table import HARNESSES
from orchestrate.model.definitions import Agent, Container, Task
from orchestrate.model.endpoints import Endpoint, HarnessContainer
from orchestrate.model.network import Allowed, NetworkPolicy, destinations
from orchestrate.wire.allowlist import Entry, join_port


class _Provider(NamedTuple):
    url: str | None
    secret: str | None


_OPENAI = _Provider("https://api.openai.com/v1", "OPENAI_API_KEY")
_PROVIDERS = {
    "anthropic": _Provider("https://api.anthropic.com", "ANTHROPIC_API_KEY"),
    "openai": _OPENAI,
    "openai-responses": _OPENAI,
    "azure": _Provider(None, "AZURE_OPENAI_API_KEY"),
    "ollama": _Provider("http://localhost:11434", None),
    "bedrock": _Provider(
        "https://bedrock-runtime.{region}.amazonaws.com", "AWS_BEARER_TOKEN_BEDROCK"
    ),
}
_REGION = re.compile(r"\b[a-z]{2}(-[a-z]+)+-\d\b")
_DEFAULT_REGION = "us-east-1"


def uses_harness(task: Task, agent: Agent) -> bool:
    return agent.harness in HARNESSES and not task.command


def models_of(task: Task, agent: Agent) -> tuple[str | None, ...]:
    """In the order in which attempts take them."""
    return (task.model or agent.model, *task.fallback_models)


def with_harness_needs(
    container: Container, task: Task, agent: Agent, model: str | None, role_region: str | None
) -> Container:
    """The container as it is launched: able to reach the model, and nothing more than before.

    `role_region` is the deployment's, if it has a role for Bedrock. Raises `Refused`.
    """
    if model:
        container = container.model_copy(
            update={"env": container.env | {"ORCHESTRATE_MODEL": model}}
        )
    if not uses_harness(task, agent):
        return container
    # A worker has no task role.
    endpoint = _endpoint(agent, model, container, None if agent.on_workers else role_region)
    policy = container.network_policy
    if policy is not NetworkPolicy.OPEN:
        hosts = [*destinations(policy), destination_of(endpoint)]
        policy = Allowed.model_construct(allow=tuple(dict.fromkeys(hosts)))
    fields: dict[str, Any] = dict(container) | {"network_policy": policy}
    return HarnessContainer.model_construct(**fields, harness=agent.harness, endpoint=endpoint)


def destination_of(endpoint: Endpoint) -> str:
    url = urlsplit(endpoint.url)
    return join_port(url.hostname or "", url.port or (443 if url.scheme == "https" else 80))


def default_secret(harness: str) -> str | None:
    """Return the name of the secret that holds the key for the harness's first provider."""
    return _PROVIDERS[_providers_of(harness)[0]].secret


def _providers_of(harness: str) -> tuple[str, ...]:
    return HARNESSES[harness].providers or tuple(_PROVIDERS)


def _endpoint(
    agent: Agent, model: str | None, container: Container, role_region: str | None
) -> Endpoint:
    if agent.command:
        raise Refused(
            f"The agent '{agent.id}' has both a command and the harness {agent.harness}. "
            "Remove one."
        )
    provider, name = _split(agent, model)
    # A fallback from another provider must not be sent this one's key.
    own = agent.model is None or _split(agent, agent.model)[0] == provider
    base_url, secret = (agent.base_url, agent.api_key_secret) if own else (None, None)
    usual = _PROVIDERS[provider]
    if not (url := base_url or usual.url):
        raise Refused(
            f"The agent '{agent.id}' uses {model}, and has no base_url for it. Give it one, such "
            "as https://RESOURCE.openai.azure.com."
        )
    places = (base_url or "", container.env.get("AWS_REGION", ""), role_region or _DEFAULT_REGION)
    region = next(found[0] for place in places if (found := _REGION.search(place)))
    url = (base_url or url.format(region=region)).rstrip("/")
    if provider == "bedrock":
        secret = secret or (None if role_region else usual.secret)
    elif usual.url in (None, url):  # nor is any other server sent the provider's key unasked
        secret = secret or usual.secret
    if url == _OPENAI.url and "openai-responses" in _providers_of(agent.harness):
        provider = "openai-responses"  # its newer models have only that API
    endpoint = Endpoint(provider=provider, model=name, url=url, region=region, secret=secret)
    try:
        Entry.parse(destination_of(endpoint))
    except ValueError:
        raise Refused(f"The base_url of the agent '{agent.id}' names no host. Check it.") from None
    return endpoint


def _split(agent: Agent, model: str | None) -> tuple[str, str | None]:
    spoken = _providers_of(agent.harness)
    prefix, _, rest = (model or "").partition(":")
    if prefix in spoken and rest:
        return prefix, rest
    if prefix not in _PROVIDERS and HARNESSES[agent.harness].providers:
        return spoken[0], model
    has = f"cannot use the model {model!r}" if model else "has no model"
    raise Refused(
        f"The agent '{agent.id}' ({agent.harness}) {has}. Write `model: PROVIDER:NAME`, where "
        f"PROVIDER is {' or '.join(spoken)}."
    )
