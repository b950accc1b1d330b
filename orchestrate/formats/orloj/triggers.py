"""Converts an Orloj TaskSchedule into a schedule, and a TaskWebhook into a webhook."""

from typing import Any

from orchestrate.formats.orloj.agents import secret_named
from orchestrate.formats.orloj.fields import without_empty
from orchestrate.formats.orloj.manifests import Manifest
from orchestrate.model.definitions import Schedule, Webhook

_OVERLAPS = {"forbid": "skip", "allow": "allow", "replace": "replace"}


def schedule_of(schedule: Manifest, target: str, inputs: dict[str, str]) -> dict[str, Any] | None:
    spec = schedule.spec
    policy, deadline = spec["concurrency_policy"], spec["starting_deadline_seconds"]
    return without_empty(
        id=schedule.name,
        target=target,
        input=inputs,
        cron=spec["schedule"].validated(Schedule, "cron"),
        timezone=spec["time_zone"].validated(Schedule, "timezone"),
        overlap=_OVERLAPS[policy.peek().lower()] if policy.take_if(*_OVERLAPS) else None,
        starting_deadline=(
            None if deadline.peek() == "0" else deadline.validated(Schedule, "starting_deadline")
        ),
        paused=spec["suspend"].validated(Schedule, "paused") or None,
    )


def webhook_of(webhook: Manifest, target: str, inputs: dict[str, str]) -> dict[str, Any] | None:
    spec = webhook.spec
    if spec["suspend"] and not spec["suspend"].take_if("false"):
        webhook.leave_out("it is suspended, and here it would start runs.")
        return None
    profile = spec["auth"]["profile"]
    if github := profile.take_if("github"):
        spec["idempotency"]["event_id_header"].take_if("x-github-delivery")
        spec["auth"]["signature_header"].take_if("x-hub-signature-256")
        spec["auth"]["signature_prefix"].take_if("sha256=")
    else:
        profile.take_if("generic")
        webhook.root.warn("is signed as Standard Webhooks says here. Change its sender to that.")
    if spec["payload"]["mode"].take_if("raw"):
        spec["payload"]["mode"].warn("is raw, but here a JSON payload arrives parsed.")
    return without_empty(
        id=webhook.name,
        type="github" if github else "generic",
        target=target,
        secret=secret_named(spec["auth"]["secret_ref"]),
        input=inputs,
        input_key=spec["payload"]["input_key"].validated(Webhook, "input_key") or "webhook_payload",
    )
