"""Start the targets that are bound to an event, from the bus or by hand."""

import logging
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import summary_of
from orchestrate.engine.runs.start_stored import start_stored
from orchestrate.engine.workspace.catalog import webhooks_of
from orchestrate.errors import NotFound, Refused
from orchestrate.model.access import DEFAULT_WORKSPACE, WORKSPACE_NAME
from orchestrate.model.definitions import Webhook
from orchestrate.model.deliveries import Triggered
from orchestrate.model.records import Run
from orchestrate.rules.text.nearest import suggestion
from orchestrate.rules.webhooks.triggers import answers_to, awaits, input_of
from orchestrate.store.idempotency import IdempotencyKey

logger = logging.getLogger(__name__)


def start_target(
    services: Services,
    workspace: str,
    webhook: Webhook,
    payload: Any,
    idempotency: IdempotencyKey | None,
    actor: str | None = None,
) -> Run:
    """Start a run of the webhook's target, with its input taken from the payload."""
    assert webhook.target, "only an outbound webhook has none"
    inputs, actor = input_of(webhook, payload), actor or f"webhook:{webhook.id}"
    return start_stored(
        services, workspace, webhook.target, inputs, actor=actor, idempotency=idempotency
    )


def trigger(
    services: Services,
    workspace: str,
    name: str,
    data: Any,
    *,
    actor: str,
    idempotency: IdempotencyKey | None = None,
) -> Triggered:
    """Start the targets bound to an event or webhook name. Refuse if none starts."""
    webhooks = webhooks_of(services, workspace).values()
    if not (bound := [webhook for webhook in webhooks if answers_to(webhook, name, data)]):
        names = [
            n for at in webhooks for n in (at.id, at.event) if at.target and isinstance(n, str)
        ]
        hint = suggestion(name, names) or " `orchestrate webhook list` shows the bindings."
        raise NotFound(f"No target is bound to the event or webhook {name[:130]!r}.{hint}")
    triggered = _start_each(services, workspace, bound, data, idempotency, actor)
    if not triggered.runs:
        raise Refused(" ".join(triggered.refusals))
    return triggered


def take_event(services: Services, event: Mapping[str, Any]) -> None:
    """Start the targets that wait for an event from the bus.

    An event belongs to one workspace, so that no other can listen in with a wide pattern.
    """
    detail = event.get("detail", {})
    named = detail.get("orchestrate_workspace") if isinstance(detail, dict) else None
    workspace = DEFAULT_WORKSPACE if named is None else str(named)
    if not re.fullmatch(WORKSPACE_NAME, workspace):
        logger.warning("The event %s names no valid workspace, and is dropped.", event["id"])
        return
    bound = [at for at in webhooks_of(services, workspace).values() if awaits(at, event)]
    idempotency = IdempotencyKey.of(services.table, workspace, f"event {event['id']}")
    for refusal in _start_each(services, workspace, bound, detail, idempotency, None).refusals:
        logger.warning("The event %s: %s", event["id"], refusal)


def _start_each(
    services: Services,
    workspace: str,
    webhooks: list[Webhook],
    payload: Any,
    idempotency: IdempotencyKey | None,
    actor: str | None,
) -> Triggered:
    """Start each webhook's target. One that is refused or fails does not stop the others."""
    runs, refusals = [], []

    def start(webhook: Webhook) -> None:
        key = idempotency and replace(idempotency, name=f"{idempotency.name} {webhook.id}")
        try:
            runs.append(summary_of(start_target(services, workspace, webhook, payload, key, actor)))
        except Refused as error:
            refusals.append(f"The webhook '{webhook.id}' could not start its target: {error}")

    do_all(partial(start, webhook) for webhook in webhooks)
    return Triggered(runs=runs, refusals=refusals)
