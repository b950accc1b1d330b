"""Creates the builtin harness's pydantic-ai model for each provider.

An SDK takes about a second to import, so each function imports only its own.
"""

from __future__ import annotations

import os

from pydantic_ai.models import Model

from orchestrate.harnesses.briefing import KEY_VARIABLE, Briefing

_NO_KEY = "-"  # the SDKs require a key, even for an endpoint that needs none


def model_for(briefing: Briefing) -> Model:
    # The key is removed from the environment, so that the model's commands do not inherit it.
    key = os.environ.pop(KEY_VARIABLE, None)
    provider, name, url = briefing["provider"], str(briefing["model"]), briefing["url"]
    if provider == "anthropic":
        return _anthropic(name, url, key or _NO_KEY)
    if provider == "bedrock":
        return _bedrock(name, url, key, briefing["region"])
    return _openai_compatible(provider, name, url, key or _NO_KEY)


def _anthropic(name: str, url: str, key: str) -> Model:
    from pydantic_ai.models.anthropic import AnthropicModel
    from pydantic_ai.providers.anthropic import AnthropicProvider

    provider = AnthropicProvider(api_key=key, base_url=url)
    return AnthropicModel(name, provider=provider, settings={"cache": True})


def _bedrock(name: str, url: str, key: str | None, region: str) -> Model:
    from pydantic_ai.models.bedrock import BedrockConverseModel
    from pydantic_ai.providers.bedrock import BedrockProvider

    provider = (
        BedrockProvider(api_key=key, base_url=url, region_name=region)
        if key
        else BedrockProvider(base_url=url, region_name=region)
    )
    return BedrockConverseModel(name, provider=provider, settings={"cache": True})


def _openai_compatible(provider: str, name: str, url: str, key: str) -> Model:
    from pydantic_ai.models.ollama import OllamaModel
    from pydantic_ai.models.openai import OpenAIChatModel, OpenAIResponsesModel
    from pydantic_ai.providers.azure import AzureProvider
    from pydantic_ai.providers.ollama import OllamaProvider
    from pydantic_ai.providers.openai import OpenAIProvider

    if provider == "ollama":
        return OllamaModel(
            name, provider=OllamaProvider(base_url=_api_url(url, "/v1"), api_key=key)
        )
    if provider == "azure":
        azure = AzureProvider(azure_endpoint=_api_url(url, "/openai/v1"), api_key=key)
        return OpenAIChatModel(name, provider=azure)
    kind = OpenAIResponsesModel if provider == "openai-responses" else OpenAIChatModel
    return kind(name, provider=OpenAIProvider(base_url=url, api_key=key))


def _api_url(url: str, path: str) -> str:
    """Append `path` unless the URL ends in /v1. Users give Ollama and Azure by host alone."""
    return url if url.endswith("/v1") else url + path
