"""Checks the entries of `webhooks`, whose fields depend on their type."""

from dataclasses import replace

from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.parsing.nodes import List, Map, Scalar, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.model.kinds import WEBHOOK
from orchestrate.model.replies import PREFIX
from orchestrate.model.states import EVENT_NAMES, EVENT_TYPES
from orchestrate.model.webhooks import INBOUND, RUN_ENDINGS, WebhookType
from orchestrate.rules.webhooks.patterns import fits_wildcard, matcher

_INPUT_FIELDS = ("input", "input_key")
# The fields that a type needs, and those that it may have besides.
_FIELDS = {
    WebhookType.GENERIC: (("target", "secret"), _INPUT_FIELDS),
    WebhookType.GITHUB: (("target", "secret"), _INPUT_FIELDS),
    WebhookType.EVENT: (("target", "event"), _INPUT_FIELDS),
    WebhookType.OUTBOUND: (("url", "secret"), ("events",)),
}
_REMEDIES = {
    "target": "Name the task or group that it starts.",
    "secret": "Name the secret that signs its requests; `orchestrate secret create` stores one.",
    "event": "Give the name of an event, or an EventBridge pattern.",
    "url": "Give the URL that it posts to.",
}


def without_generated_url(source: Map) -> Map:
    """Drop an inbound webhook's generated `url`, so that a printed webhook can be stored again."""
    kind, url = source.get("type"), source.get("url")
    inbound = isinstance(kind, Scalar) and kind.text.lower() in INBOUND
    if not (inbound and isinstance(url, Scalar) and f"{PREFIX}/hooks/" in url.text):
        return source
    return replace(source, pairs={key: pair for key, pair in source.pairs.items() if key != "url"})


def check_webhooks(drafts: list[Draft], report: Report) -> None:
    for draft in (draft for draft in drafts if draft.kind is WEBHOOK):
        if isinstance(pattern := draft.values.get("event"), dict):
            try:
                matcher(pattern)
            except ValueError as error:
                report.problem(draft.place("event"), f"{draft.label}: in its event, {error}.")
        if not draft.wrote("type"):
            draft.values["type"] = _infer_type(draft)
        if kind := draft.values.get("type"):
            _check_fields(draft, kind, report)
        if kind is WebhookType.OUTBOUND:
            draft.values["events"] = draft.values.get("events") or RUN_ENDINGS
            _warn_of_unknown_events(draft, report)


def _warn_of_unknown_events(draft: Draft, report: Report) -> None:
    for wanted in draft.values["events"]:
        if any(fits_wildcard(type_, wanted) for type_ in EVENT_TYPES):
            continue
        noun, _, state = wanted.partition("_")
        hint = report.suggest(f"{noun}_{EVENT_NAMES.get(state, state)}", sorted(EVENT_TYPES))
        report.warning(
            draft.place("events"),
            f"{draft.label}: events names {quoted(wanted)}, and no event is of that type."
            f"{hint or ' `orchestrate events RUN` shows the types, such as run_failed.'}",
        )


def _infer_type(draft: Draft) -> WebhookType:
    if not draft.lacks("url"):
        return WebhookType.OUTBOUND
    return WebhookType.GENERIC if draft.lacks("event") else WebhookType.EVENT


def _check_fields(draft: Draft, kind: WebhookType, report: Report) -> None:
    needed, optional = _FIELDS[kind]
    for name in filter(draft.lacks, needed):
        report.problem(draft.source, f"{draft.label} has no '{name}'. {_REMEDIES[name]}")
    for name in filter(draft.wrote, WEBHOOK.keys):
        empty = isinstance(node := draft.source.get(name), List) and not node.members
        if name not in ("id", "type", *needed, *optional) and not empty:
            report.problem(
                draft.place(name),
                f"{draft.label}: one of type {kind} has no use for '{name}'. "
                "Remove it, or correct the type.",
            )
