"""Which webhooks an event triggers, and how a payload becomes the input of their runs."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from orchestrate.errors import Refused
from orchestrate.model import jsontext
from orchestrate.model.definitions import Webhook
from orchestrate.rules.webhooks.patterns import matcher

_MAX_DEPTH = 60
_SURROGATE = re.compile("[\ud800-\udfff]")
_FORM = "application/x-www-form-urlencoded"


def awaits(webhook: Webhook, event: Mapping[str, Any]) -> bool:
    """Return whether an event, in EventBridge's envelope, triggers the webhook."""
    if isinstance(webhook.event, dict):
        return matcher(webhook.event)(event)
    return webhook.event is not None and webhook.event == event.get("detail-type")


def answers_to(webhook: Webhook, name: str, data: Any) -> bool:
    """Return whether a manual trigger with this name and data triggers the webhook.

    A manual trigger has no source or account, so only a pattern's `detail-type` and `detail` are
    tested.
    """
    if isinstance(pattern := webhook.event, dict) and "detail-type" in pattern:
        asked = {key: pattern[key] for key in ("detail-type", "detail") if key in pattern}
        if matcher(asked)({"detail-type": name, "detail": data}):
            return True
    return webhook.target is not None and name in (webhook.id, webhook.event)


def generic_payload(body: bytes, content_type: str) -> Any:
    """Parse a request's body as JSON, or else as a form or plain text.

    JSON is tried whatever the declared type, since curl declares every body as a form.
    """
    text = body.decode("utf-8-sig", "replace")
    with suppress(ValueError):
        return jsontext.loads(text.strip() or "{}")
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type.endswith("json"):
        raise Refused("The body is declared as JSON, and is not. Correct it, or its Content-Type.")
    return dict(parse_qsl(text, keep_blank_values=True)) if media_type == _FORM else text


def github_payload(body: bytes) -> Any:
    """Parse GitHub's body, which is JSON or a form that holds JSON.

    The format is told from the body itself, since Content-Type is not signed.
    """
    text = body.decode(errors="replace")
    if text.startswith("payload="):
        text = dict(parse_qsl(text)).get("payload", "")
    try:
        return jsontext.loads(text)
    except ValueError:
        raise Refused("The body is not GitHub's. Send JSON, or a form with 'payload'.") from None


def is_ping(event: str, payload: Any) -> bool:
    """Return whether this is the test message that GitHub sends to a new webhook."""
    return event == "ping" or (isinstance(payload, dict) and {"zen", "hook_id"} <= payload.keys())


def input_of(webhook: Webhook, payload: Any) -> dict[str, Any]:
    """Return a run's input: the webhook's own `input`, overlaid with the payload."""
    _check_payload(payload)
    if webhook.input_key or not isinstance(payload, dict):
        payload = {webhook.input_key or "payload": payload}
    return {**webhook.input, **payload}


def _check_payload(payload: Any) -> None:
    """Refuse deep nesting and lone surrogates: such a run could be started, but not shown."""
    level = [payload]
    for _ in range(_MAX_DEPTH):
        if any(isinstance(value, str) and _SURROGATE.search(value) for value in level):
            raise Refused("The payload has half of a surrogate pair. Send whole characters.")
        parents = (value for value in level if isinstance(value, dict | list))
        level = [
            member
            for parent in parents
            for member in ([*parent, *parent.values()] if isinstance(parent, dict) else parent)
        ]
    if level:
        raise Refused(f"The payload is nested more than {_MAX_DEPTH} deep. Flatten it.")
