"""What the engine tells a harness, under `harness` in the context file."""

from __future__ import annotations

from typing import Any, TypedDict

KEY_VARIABLE = "ORCHESTRATE_MODEL_KEY"

# Set by a back end that lends the machine's own programs, in place of an image's.
PATH_VARIABLE = "ORCHESTRATE_HARNESS_PATH"
PYTHON_VARIABLE = "ORCHESTRATE_HARNESS_PYTHON"
PACKAGES_VARIABLE = "ORCHESTRATE_HARNESS_PACKAGES"


class Briefing(TypedDict):
    name: str  # of the harness
    provider: str
    model: str | None  # None leaves it to the program
    url: str
    region: str  # for Bedrock
    secret: str | None  # the name of the one that holds the key
    instructions: str
    capabilities: list[str]
    colleagues: dict[str, list[str]]  # the agents that it could spawn, with their tags
    network: list[str] | None  # what its commands can reach; None if anything
    max_turns: int
    output_schema: dict[str, Any] | None
