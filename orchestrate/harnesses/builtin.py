"""The `builtin` harness: a pydantic-ai agent with a shell and files."""

from __future__ import annotations

import asyncio
import json
from typing import Any

import pydantic_ai
from botocore.exceptions import BotoCoreError
from pydantic_ai import Agent, ModelResponse, StructuredDict, UsageLimits, exceptions

from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.builtin_models import model_for
from orchestrate.harnesses.builtin_tools import TOOLS
from orchestrate.harnesses.reporting import HarnessError, api_error, log, out_of_turns
from orchestrate.harnesses.usage import Meter, Tokens

_RETRIES = 3  # how often the model may correct a malformed tool call or result


def run(briefing: Briefing, instructions: str, message: str) -> str:
    """Run the agent to its end, and return the step's result. Raises `HarnessError`."""
    pydantic_ai.BANNER_ENABLED = False
    try:
        output = asyncio.run(_converse(_agent(briefing, instructions), briefing, message))
    except exceptions.UsageLimitExceeded:
        raise out_of_turns(briefing) from None
    except exceptions.ModelHTTPError as error:
        raise api_error(briefing, error.status_code, _error_message(error.body or error)) from None
    except exceptions.ModelAPIError as error:
        raise api_error(briefing, None, str(error)) from None
    except exceptions.AgentRunError as error:
        raise HarnessError(
            f"The model gave no usable answer: {error}"[:2000], "", "--next-model"
        ) from None
    except (exceptions.UserError, BotoCoreError) as error:
        remedy = "Check the agent's model, base_url and output_schema."
        raise HarnessError(f"The agent cannot start: {error}", remedy, "--final") from None
    return output if isinstance(output, str) else json.dumps(output)


def _agent(briefing: Briefing, instructions: str) -> Agent[Any, Any]:
    schema = briefing["output_schema"]
    return Agent(
        model_for(briefing),
        instructions=lambda: instructions,
        tools=TOOLS,
        output_type=StructuredDict(schema, validate=True) if schema else str,
        retries=_RETRIES,
    )


async def _converse(agent: Agent[Any, Any], briefing: Briefing, message: str) -> Any:
    limits, meter = UsageLimits(request_limit=briefing["max_turns"]), Meter(briefing)
    async with agent.iter(message, usage_limits=limits) as conversation:
        async for node in conversation:
            if Agent.is_call_tools_node(node):
                _report(node.model_response, briefing, meter)
    assert conversation.result
    return conversation.result.output


def _report(response: ModelResponse, briefing: Briefing, meter: Meter) -> None:
    log("model", response.text or "")
    used = response.usage
    tokens = Tokens(
        used.input_tokens, used.output_tokens, used.cache_read_tokens, used.cache_write_tokens
    )
    # On Azure the agent names a deployment, and only the reply names the model.
    model_name = response.model_name if briefing["provider"] == "azure" else None
    meter.add(model_name or str(briefing["model"]), tokens)


def _error_message(body: object) -> str:
    """Return the API's message from an error body. Each SDK nests it differently."""
    while isinstance(body, dict):
        inner = [body[name] for name in ("error", "Error", "message", "Message") if body.get(name)]
        if not inner:
            break
        body = inner[0]
    return str(body)
