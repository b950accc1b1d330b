"""What a harness is told: the `harness` entry of the context file, and environment variables."""

from __future__ import annotations

from typing import Any, TypedDict

KEY_VARIABLE = "ORCHESTRATE_MODEL_KEY"
ABRIDGED_CONTEXT = "abridged-context.json"  # lies beside a large context file, to be read instead

# Set by a back end that provides the host's programs because it runs no image.
PATH_VARIABLE = "ORCHESTRATE_HARNESS_PATH"
PYTHON_VARIABLE = "ORCHESTRATE_HARNESS_PYTHON"
PACKAGES_VARIABLE = "ORCHESTRATE_HARNESS_PACKAGES"


class Briefing(TypedDict):
    name: str  # of the harness
    provider: str
    model: str | None  # None lets the program choose
    url: str
    region: str  # for Bedrock
    secret: str | None  # the name of the secret that holds the API key
    instructions: str
    capabilities: list[str]
    colleagues: dict[str, list[str]]  # the agents that this one can spawn, with their tags
    network: list[str] | None  # the hosts that its commands can reach; None means any
    max_turns: int
    output_schema: dict[str, Any] | None
