"""The value types of a webhook, and how each may be written."""

import re
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from orchestrate.model.fields import Choice


class WebhookType(Choice):
    GENERIC = "generic"
    GITHUB = "github"
    EVENT = "event"
    OUTBOUND = "outbound"


INBOUND = (WebhookType.GENERIC, WebhookType.GITHUB)
RUN_ENDINGS = ("run_completed", "run_failed", "run_cancelled")


def _url(text: str) -> str:
    text = text.strip()
    try:
        parts = urlsplit(text)
        valid = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        (parts.hostname or "").encode("idna")
    except ValueError:
        valid = False
    if not valid or not re.fullmatch("[!-~]{1,2048}", text):
        raise ValueError("write an http or https URL in ASCII, such as https://example.com/hook")
    if "@" in parts.netloc:
        raise ValueError("leave the user and password out, since anyone who may read it sees them")
    return text


def _event_type(text: str) -> str:
    if not re.fullmatch(r"[a-z_*]{1,64}", text := text.strip().lower()):
        raise ValueError("write a type of event, such as run_failed, or several, such as task_*")
    return text


Url = Annotated[str, AfterValidator(_url)]
EventType = Annotated[str, AfterValidator(_event_type)]
