"""Receive a signed request, and start its webhook's target once."""

import hashlib
import re
from typing import Any

from orchestrate.engine.core.services import Services
from orchestrate.engine.triggers.events import start_target
from orchestrate.engine.workspace.catalog import webhooks_of
from orchestrate.errors import NotFound, Unavailable
from orchestrate.model.access import WORKSPACE_NAME
from orchestrate.model.definitions import Webhook
from orchestrate.model.deliveries import Received
from orchestrate.model.webhooks import INBOUND, WebhookType
from orchestrate.rules.webhooks.signatures import Headers, verify_github, verify_standard
from orchestrate.rules.webhooks.triggers import generic_payload, github_payload, is_ping
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.idempotency import IdempotencyKey


def receive(
    services: Services, workspace: str, webhook_id: str, headers: Headers, body: bytes
) -> Received:
    """Verify a request's signature, and start the webhook's target unless it is a repeat.

    Anyone may call, so no error message reveals what the workspace holds.
    """
    webhooks = webhooks_of(services, workspace) if re.fullmatch(WORKSPACE_NAME, workspace) else {}
    if not (webhook := webhooks.get(webhook_id)) or webhook.type not in INBOUND:
        raise NotFound("There is no such webhook. `orchestrate webhook get` shows the URL of one.")
    if not (secret := webhook.secret and services.secrets.get(workspace, webhook.secret)):
        raise Unavailable(
            "This webhook's secret is not stored. Store it with `orchestrate secret create`."
        )
    payload: Any
    if webhook.type is WebhookType.GITHUB:
        verify_github(secret, headers, body)
        payload = github_payload(body)
        if is_ping(headers.get("x-github-event", ""), payload):
            return Received(status="ping")
        key = _github_idempotency_key(services, workspace, webhook, headers, body)
    else:
        message_id = verify_standard(secret, headers, body, services.clock())
        payload = generic_payload(body, headers.get("content-type", ""))
        key = IdempotencyKey.of(services.table, workspace, f"message {webhook.id} {message_id}")
    repeated = key.earlier(services.table)
    run = start_target(services, workspace, webhook, payload, key)
    return Received(status="duplicate" if repeated else "started", run=run.id)


@retry_on_conflict
def _github_idempotency_key(
    services: Services, workspace: str, webhook: Webhook, headers: Headers, body: bytes
) -> IdempotencyKey:
    """Return the idempotency key of a GitHub delivery.

    GitHub signs neither its delivery id nor a time, so a replay could bring a new id. A delivery is
    therefore known by its body, and an id stands for the first body that it had.
    """

    def by_body(digest: str) -> IdempotencyKey:
        return IdempotencyKey.of(services.table, workspace, f"body {webhook.id} {digest}")

    digest = hashlib.sha256(body).hexdigest()
    delivery_id = headers.get("x-github-delivery")
    if delivery_id and not by_body(digest).earlier(services.table):
        by_id = IdempotencyKey.of(
            services.table, workspace, f"delivery {webhook.id} {delivery_id!a}"
        )
        if first := by_id.earlier(services.table):
            return by_body(first.created)
        by_id.commit_claim(services.table, digest)
    return by_body(digest)
