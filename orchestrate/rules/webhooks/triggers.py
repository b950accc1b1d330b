"""Which webhooks an event is for, and what input its payload gives their runs."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

from orchestrate.errors import Refused
from orchestrate.model import jsontext
from orchestrate.model.definitions import Webhook
from orchestrate.rules.webhooks.patterns import matcher

_DEPTH = 60
_SURROGATE = re.compile("[\ud800-\udfff]")
_FORM = "application/x-www-form-urlencoded"


def awaits(webhook: Webhook, event: Mapping[str, Any]) -> bool:
    """`event` is EventBridge's envelope."""
    if isinstance(webhook.event, dict):
        return matcher(webhook.event)(event)
    return webhook.event is not None and webhook.event == event.get("detail-type")


def answers_to(webhook: Webhook, name: str, data: Any) -> bool:
    """A trigger by hand has no source or account, so a pattern is not asked about those."""
    if isinstance(pattern := webhook.event, dict) and "detail-type" in pattern:
        asked = {key: pattern[key] for key in ("detail-type", "detail") if key in pattern}
        if matcher(asked)({"detail-type": name, "detail": data}):
            return True
    return webhook.target is not None and name in (webhook.id, webhook.event)


def generic_payload(body: bytes, content_type: str) -> Any:
    """JSON whatever its declared type, since curl calls everything a form."""
    text = body.decode("utf-8-sig", "replace")
    with suppress(ValueError):
        return jsontext.loads(text.strip() or "{}")
    media_type = content_type.partition(";")[0].strip().lower()
    if media_type.endswith("json"):
        raise Refused("The body is declared as JSON, and is not. Correct it, or its Content-Type.")
    return dict(parse_qsl(text, keep_blank_values=True)) if media_type == _FORM else text


def github_payload(body: bytes) -> Any:
    """The body says which form it has. Its Content-Type is not signed."""
    text = body.decode(errors="replace")
    if text.startswith("payload="):
        text = dict(parse_qsl(text)).get("payload", "")
    try:
        return jsontext.loads(text)
    except ValueError:
        raise Refused("The body is not GitHub's. Send JSON, or a form with 'payload'.") from None


def is_ping(event: str, payload: Any) -> bool:
    return event == "ping" or (isinstance(payload, dict) and {"zen", "hook_id"} <= payload.keys())


def input_of(webhook: Webhook, payload: Any) -> dict[str, Any]:
    _check(payload)
    if webhook.input_key or not isinstance(payload, dict):
        payload = {webhook.input_key or "payload": payload}
    return {**webhook.input, **payload}


def _check(payload: Any) -> None:
    """A run with such an input could be started, and then not be shown."""
    level = [payload]
    for _ in range(_DEPTH):
        if any(isinstance(value, str) and _SURROGATE.search(value) for value in level):
            raise Refused("The payload has half of a surrogate pair. Send whole characters.")
        holders = (value for value in level if isinstance(value, dict | list))
        level = [
            member
            for holder in holders
            for member in ([*holder, *holder.values()] if isinstance(holder, dict) else holder)
        ]
    if level:
        raise Refused(f"The payload is nested more than {_DEPTH} deep. Flatten it.")
