"""Converts an Orloj Agent and its ModelEndpoint into an Orchestrate agent."""

from typing import Any

from orchestrate.formats.orloj.fields import Field, without_empty
from orchestrate.formats.orloj.manifests import Manifest, Manifests
from orchestrate.formats.parsing.nodes import quoted
from orchestrate.model.definitions import Agent

_PROVIDERS = {
    "": "openai",
    "openai": "openai",
    "openai-compatible": "openai",
    "anthropic": "anthropic",
    "ollama": "ollama",
    "bedrock": "bedrock",
    "azure-openai": "azure",
    "azure": "azure",
}


def agent_of(agent: Manifest, manifests: Manifests) -> dict[str, Any]:
    return without_empty(
        id=agent.name,
        harness="builtin",
        **_model_of(agent, manifests),
        # An agent's prompt is never a template, so braces in it stay text.
        prompt=agent.spec["prompt"].text(),
    )


def secret_named(reference: Field) -> str | None:
    """Return the name of the referenced secret, and warn that its value is not imported."""
    if name := (reference.text() or "").strip().rpartition("/")[2]:
        reference.warn(
            f"names a secret, whose value is not carried over. Store it with `orchestrate secret "
            f"create --id {name}`."
        )
    return name or None


def _model_of(agent: Manifest, manifests: Manifests) -> dict[str, Any]:
    reference = agent.spec["model_ref"]
    if not (endpoint := manifests.named("ModelEndpoint", reference)):
        if reference:
            reference.warn(
                "is not carried over: the files have no ModelEndpoint named "
                f"{quoted(reference.text() or '')}. "
                "Add its file to the command, or give the agent a 'model'."
            )
        return {}
    spec = endpoint.spec
    if not (provider := _PROVIDERS.get((spec["provider"].text() or "").strip().lower())):
        spec["provider"].warn("is not carried over: no such provider is built in.")
        return {}
    name = agent.spec["model"].text() or spec["default_model"].text()
    if not name:
        spec["provider"].warn("is not carried over without a default_model. Give it one.")
    return {
        "model": name and f"{provider}:{name.strip()}",
        "base_url": spec["base_url"].validated(Agent, "base_url"),
        "api_key_secret": secret_named(spec["auth"]["secretRef"]),
    }
