"""The table of harnesses. The workflow format, `init`, the model rules and the sandbox all read it.

To add a harness:

1. Add a row here. Its key is what a workflow writes after `harness:`.
2. Write its module in this folder, with `run(briefing, instructions, message) -> str`. For a
   program that prints JSON events, `codex.py` is the example.

`tests/unit/test_harness_table.py` checks each row, and that `tests/harnesses` runs it.

The CLI imports this module at start-up, and containers run it: use only the standard library.
"""

from __future__ import annotations

from typing import NamedTuple


class HarnessSpec(NamedTuple):
    module: str  # in this folder
    # The program to run, from the npm `package`. None for `builtin`, whose `package` is pip's.
    program: str | None
    package: str
    # The model providers that it supports. The first is the default, and the program then picks
    # its own model. If empty it supports all, and the agent must name a provider and a model.
    providers: tuple[str, ...]


_PYDANTIC_AI = "pydantic-ai-slim[anthropic,bedrock,jsonschema,openai]>=2.82,<3"

HARNESSES = {
    "builtin": HarnessSpec("builtin", None, _PYDANTIC_AI, ()),
    "claude-code": HarnessSpec(
        "claude_code", "claude", "@anthropic-ai/claude-code", ("anthropic", "bedrock")
    ),
    "codex": HarnessSpec("codex", "codex", "@openai/codex", ("openai",)),
}
