"""The `builtin` harness: a pydantic-ai agent with a shell and files."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import pydantic_ai
from botocore.exceptions import BotoCoreError
from pydantic_ai import Agent, StructuredDict, UsageLimits, exceptions

from orchestrate.harnesses.answers import no_answer
from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.builtin_models import model_for
from orchestrate.harnesses.builtin_replies import CheckedModel
from orchestrate.harnesses.builtin_tools import TOOLS
from orchestrate.harnesses.reporting import FALLBACK_REMEDY, HarnessError, api_error, out_of_turns

_RETRIES = 3  # how often the model may correct a malformed tool call or result
_GUIDE = "AGENTS.md"
_GUIDE_CHARACTERS = 32_000


def run(briefing: Briefing, instructions: str, message: str) -> str:
    """Run the agent to its end, and return the step's result. Raises `HarnessError`."""
    pydantic_ai.BANNER_ENABLED = False
    limits = UsageLimits(request_limit=briefing["max_turns"])
    try:
        model = CheckedModel(model_for(briefing), briefing)
        agent = _agent(model, briefing, instructions + _guide())
        output = asyncio.run(agent.run(message, usage_limits=limits)).output
    except exceptions.UsageLimitExceeded:
        raise out_of_turns(briefing) from None
    except exceptions.ModelHTTPError as error:
        raise api_error(briefing, error.status_code, _error_message(error.body or error)) from None
    except exceptions.ModelAPIError as error:
        raise api_error(briefing, None, str(error)) from None
    except exceptions.AgentRunError as error:
        if model.last_was_empty:
            raise no_answer() from None
        raise HarnessError(
            f"The model gave no usable answer: {error}"[:2000], FALLBACK_REMEDY, "--next-model"
        ) from None
    except (exceptions.UserError, BotoCoreError) as error:
        remedy = "Check the agent's model, base_url and output_schema."
        raise HarnessError(f"The agent cannot start: {error}", remedy, "--final") from None
    if model.last_was_empty:
        raise no_answer()
    return output if isinstance(output, str) else json.dumps(output)


def _agent(model: CheckedModel, briefing: Briefing, instructions: str) -> Agent[Any, Any]:
    schema = briefing["output_schema"]
    return Agent(
        model,
        instructions=lambda: instructions,
        tools=TOOLS,
        output_type=StructuredDict(schema, validate=True) if schema else str,
        retries=_RETRIES,
    )


def _guide() -> str:
    """Return the working folder's AGENTS.md as a part of the instructions, if there is one."""
    with suppress(OSError), Path(_GUIDE).open(encoding="utf-8", errors="replace") as file:
        if text := file.read(_GUIDE_CHARACTERS).strip():
            more = "\n[the file goes on]" if file.read(1) else ""
            return (
                f"\n\nThe working folder's {_GUIDE} follows. Before you change files in a folder "
                f"that has its own {_GUIDE}, read that too.\n\n{text}{more}"
            )
    return ""


def _error_message(body: object) -> str:
    """Return the API's message from an error body. Each SDK nests it differently."""
    while isinstance(body, dict):
        inner = [body[name] for name in ("error", "Error", "message", "Message") if body.get(name)]
        if not inner:
            break
        body = inner[0]
    return str(body)
