"""Logs, meters and checks each reply of the builtin harness's model, before it is acted on."""

from __future__ import annotations

from pydantic_ai import ModelMessage, ModelResponse, ModelSettings
from pydantic_ai.models import Model, ModelRequestParameters
from pydantic_ai.models.wrapper import WrapperModel

from orchestrate.harnesses.answers import is_finished, is_finished_chat, unfinished
from orchestrate.harnesses.briefing import Briefing
from orchestrate.harnesses.reporting import log, log_said
from orchestrate.harnesses.usage import Meter, Tokens

_CLAUDE_PROVIDERS = ("anthropic", "bedrock")
_CLAUDE_LIMIT = "anthropic_max_output_tokens"  # in the profile of each Claude model that is known


class CheckedModel(WrapperModel):
    """A model whose unfinished reply raises `HarnessError`, so half a tool call is never run."""

    def __init__(self, model: Model, briefing: Briefing) -> None:
        super().__init__(model)
        self._briefing = briefing
        self._meter = Meter(briefing)
        self.last_was_empty = False  # the last reply had neither text nor a tool call

    async def request(
        self,
        messages: list[ModelMessage],
        model_settings: ModelSettings | None,
        model_request_parameters: ModelRequestParameters,
    ) -> ModelResponse:
        request = messages, model_settings, model_request_parameters
        # pydantic-ai streams Claude's replies anyway, but would drop the part before an error.
        if self._briefing["provider"] in _CLAUDE_PROVIDERS and self.profile.get(_CLAUDE_LIMIT):
            async with self.wrapped.request_stream(*request) as stream:
                try:
                    async for _ in stream:
                        pass
                finally:
                    self._report(response := stream.get())
        else:
            self._report(response := await self.wrapped.request(*request))
        self._check(response)
        return response

    def _report(self, response: ModelResponse) -> None:
        log("thinking", response.thinking or "")
        log_said(response.text or "")
        log_said((response.provider_details or {}).get("refusal") or "")
        used = response.usage
        tokens = Tokens(
            used.input_tokens, used.output_tokens, used.cache_read_tokens, used.cache_write_tokens
        )
        # On Azure the agent names a deployment, and only the reply names the model.
        model_name = response.model_name if self._briefing["provider"] == "azure" else None
        self._meter.add(model_name or str(self._briefing["model"]), tokens)

    def _check(self, response: ModelResponse) -> None:
        details = response.provider_details or {}
        stop_reason = "refusal" if details.get("refusal") else details.get("finish_reason")
        provider = self._briefing["provider"]
        if provider in _CLAUDE_PROVIDERS or (provider == "openai-responses" and stop_reason):
            finished = is_finished(stop_reason)
        else:  # a server that imitates OpenAI may give no reason for a normal end
            finished = is_finished_chat(stop_reason) and response.state == "complete"
        if not finished:
            for call in response.tool_calls:
                log(f"{call.tool_name}, not run", call.args)
            raise unfinished(stop_reason)
        self.last_was_empty = not (response.tool_calls or (response.text or "").strip())
