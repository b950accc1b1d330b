"""Decides which model an attempt uses, its endpoint, and what the container needs to reach it."""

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
DEFAULT_SECRETS = frozenset(at.secret for at in _PROVIDERS.values() if at.secret)
_REGION = re.compile(r"\b[a-z]{2}(-[a-z]+)+-\d\b")
_DEFAULT_REGION = "us-east-1"


def uses_harness(task: Task, agent: Agent) -> bool:
    """Return whether the agent's harness runs the task. A task's own command overrides it."""
    return agent.harness in HARNESSES and not task.command


def models_of(task: Task, agent: Agent) -> tuple[str | None, ...]:
    """Return the task's model and then its fallbacks, in the order that attempts try them."""
    return (task.model or agent.model, *task.fallback_models)


def with_harness_needs(
    container: Container, task: Task, agent: Agent, model: str | None, role_region: str | None
) -> Container:
    """Return the container to launch: it can reach the model, and gains no other access.

    `role_region` is the deployment's region, if it has a role for Bedrock. Raises `Refused`.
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
    """Return the endpoint as an allow-list entry, `host:port`."""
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
    provider, name = _split_model(agent, model)
    # A fallback from another provider must not get the agent's base_url or key.
    same_provider = agent.model is None or _split_model(agent, agent.model)[0] == provider
    base_url, secret = (agent.base_url, agent.api_key_secret) if same_provider else (None, None)
    default = _PROVIDERS[provider]
    if not (url := base_url or default.url):
        raise Refused(
            f"The agent '{agent.id}' uses {model}, and has no base_url for it. Give it one, such "
            "as https://RESOURCE.openai.azure.com."
        )
    hints = (base_url or "", container.env.get("AWS_REGION", ""), role_region or _DEFAULT_REGION)
    region = next(match[0] for hint in hints if (match := _REGION.search(hint)))
    url = (base_url or url.format(region=region)).rstrip("/")
    if provider == "anthropic" and urlsplit(url).path.endswith("/v1"):
        url = url.removesuffix("/v1").rstrip("/")  # Anthropic's clients add /v1 themselves
    if provider == "bedrock":
        secret = secret or (None if role_region else default.secret)
    elif default.url in (None, url):  # by default, only the provider's own server gets its key
        secret = secret or default.secret
    if url == _OPENAI.url and "openai-responses" in _providers_of(agent.harness):
        provider = "openai-responses"  # OpenAI's newer models have only this API
    endpoint = Endpoint(provider=provider, model=name, url=url, region=region, secret=secret)
    try:
        Entry.parse(destination_of(endpoint))
    except ValueError:
        raise Refused(f"The base_url of the agent '{agent.id}' names no host. Check it.") from None
    return endpoint


def _split_model(agent: Agent, model: str | None) -> tuple[str, str | None]:
    """Split `PROVIDER:NAME` into its two parts. Raises `Refused` if the harness cannot use it."""
    supported = _providers_of(agent.harness)
    prefix, _, rest = (model or "").partition(":")
    if prefix in supported and rest:
        return prefix, rest
    if prefix not in _PROVIDERS and HARNESSES[agent.harness].providers:
        return supported[0], model
    problem = f"cannot use the model {model!r}" if model else "has no model"
    raise Refused(
        f"The agent '{agent.id}' ({agent.harness}) {problem}. Write `model: PROVIDER:NAME`, where "
        f"PROVIDER is {' or '.join(supported)}."
    )
