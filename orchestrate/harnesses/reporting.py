"""How a harness writes to the log, calls `orchestrate-agent` and reports a failure."""

from __future__ import annotations

import json
import re
import subprocess
import sys

from orchestrate.harnesses.briefing import Briefing

LOGGED_CHARACTERS = 2000
DETAIL_CHARACTERS = 1000
CONTEXT_REMEDY = "Give the step less to read, split the task, or use a model with a larger window."
FALLBACK_REMEDY = "Try again, or give the task fallback_models."
_CONTEXT_FULL = re.compile(r"context.(window|length)|(prompt|input) is too long", re.IGNORECASE)


class HarnessError(Exception):
    """A failure that ends the attempt. `options` are passed to `orchestrate-agent fail`."""

    def __init__(self, reason: str, remedy: str = "", *options: str) -> None:
        super().__init__(reason)
        self.arguments = ["fail", "--reason", reason, "--prompt", remedy, *options]
        self.arguments.append("--unless-failed")  # a model that gave up has said why itself


def agent_call(*arguments: str) -> str:
    """Run `orchestrate-agent` with these arguments, and return its output."""
    words = [word.replace("\0", "").encode(errors="replace") for word in arguments]
    process = subprocess.run(
        [b"orchestrate-agent", *words], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE
    )
    if process.returncode:
        raise HarnessError(f"The harness could not call `orchestrate-agent {arguments[0]}`.")
    return process.stdout.decode(errors="replace")


def log(label: str, content: object) -> None:
    if text := as_text(content).strip():
        print(f"[{label}] {clipped(text, LOGGED_CHARACTERS)}", file=sys.stderr, flush=True)


def log_said(text: str) -> None:
    """Log the model's text in full: if the attempt fails, the log has the only copy."""
    if text.strip():
        print(f"[model] {text.strip()}", file=sys.stderr, flush=True)


def log_dropped(streamed: list[str]) -> None:
    """Log the pieces of a stream that broke off, and empty the list."""
    log_said("".join(streamed))
    streamed.clear()


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def clipped(text: str, limit: int) -> str:
    """Shorten a text to about `limit` characters by leaving out its middle.

    The cuts fall between words, because half of a secret would not be masked.
    """
    if len(text) <= limit:
        return text
    head, tail = text[: limit // 2].rsplit(None, 1), text[-limit // 2 :].split(None, 1)
    kept = "".join(head[:-1]), "".join(tail[1:])
    return f"{kept[0]}\n[{len(text) - len(''.join(kept)):,} characters left out]\n{kept[1]}"


def api_error(briefing: Briefing, status: int | None, detail: str) -> HarnessError:
    """Return the error for a failed request to the model's API.

    `status` is None if no answer came, or the answer broke off.
    """
    where = f"The model's API at {briefing['url']}"
    detail = clipped(" ".join(detail.split()), DETAIL_CHARACTERS)
    if status in (401, 403):
        return HarnessError(
            f"{where} refused access ({status}): {detail}", _key_remedy(briefing), "--final"
        )
    remedy = CONTEXT_REMEDY if _CONTEXT_FULL.search(detail) else FALLBACK_REMEDY
    if status is None:
        problem = "gave no answer"
    elif status == 429:
        problem = "is rate-limiting requests (429)"
    elif status == 408 or status >= 500:
        problem = f"has an outage ({status})"
    else:
        problem = f"rejected the request ({status})"
    return HarnessError(f"{where} {problem}: {detail}", remedy, "--next-model")


def out_of_turns(briefing: Briefing) -> HarnessError:
    return HarnessError(
        f"The model did not finish within {briefing['max_turns']} turns (the agent's max_turns).",
        "Take fewer steps, or have max_turns raised.",
    )


def bad_result() -> HarnessError:
    return HarnessError(
        "The model gave no result that fits the output_schema.",
        "End with a JSON object that fits it.",
    )


def _key_remedy(briefing: Briefing) -> str:
    if secret := briefing["secret"]:
        return (
            f"Check the key in the secret {secret}, and that it may use this model. Replace it "
            f"with `orchestrate secret update --id {secret}`, then retry the run."
        )
    if briefing["provider"] == "bedrock":
        return f"Enable this model for the account in Bedrock, in {briefing['region']}."
    return "No key was sent. Store one as a secret, and name it in the agent's api_key_secret."
