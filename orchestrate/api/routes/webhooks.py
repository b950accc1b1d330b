"""Receive signed webhooks, trigger events by hand, and manage undelivered outbound webhooks."""

import base64
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import Field

from orchestrate.api.callers import Anyone, IdempotencyHeader, TokenKind, User
from orchestrate.api.paging import DEFAULT_LIMIT, Limit, cursor_like, page_of
from orchestrate.api.problems import BadRequest
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.notifications import deliveries
from orchestrate.engine.triggers import events, inbound_webhooks
from orchestrate.model import limits
from orchestrate.model.access import Role
from orchestrate.model.deliveries import DeliveryView, Received, Triggered
from orchestrate.model.replies import Page
from orchestrate.store.deliveries import DELIVERY_ID

routes = Routes("webhooks")

DeliveryCursor = Annotated[str | None, cursor_like(DELIVERY_ID)]


class Trigger(Body):
    name: str = Field(description="Of an event, or of a webhook.")
    data: Any = Field(default_factory=dict, description="The payload.")


@routes.add(
    "POST", "/hooks/<workspace>/<webhook_id>", TokenKind.ANYONE, refusals=[401, 422], raw_body=True
)
def receive_webhook(caller: Anyone, workspace: str, webhook_id: str) -> Received:
    """Start a webhook's target, with the body as its input.

    It takes no key: the request is signed as Standard Webhooks says, or as GitHub does.
    """
    event = caller.request.resolved_event
    text = event.body or ""
    body = base64.b64decode(text) if event.is_base64_encoded else text.encode(errors="replace")
    if len(body) > limits.REQUEST_BYTES:
        most = limits.REQUEST_BYTES // limits.MIB
        raise BadRequest(413, f"The body is over the limit of {most} MiB. Send a reference to it.")
    headers = {name.lower(): value for name, value in caller.request.headers.items()}
    return inbound_webhooks.receive(caller.services, workspace, unquote(webhook_id), headers, body)


@routes.add("POST", "/triggers", Role.OPERATOR, status=201, refusals=[404])
def trigger(user: User, body: Trigger, idempotency_key: IdempotencyHeader = None) -> Triggered:
    """Start every target that is bound to an event or a webhook."""
    key, idempotency = user.key, user.idempotency(idempotency_key)
    data = user.request.json_body.get("data", {})  # as parsed, with its decimals' spelling
    return events.trigger(
        user.services, key.workspace, body.name, data, actor=key.actor, idempotency=idempotency
    )


@routes.add("GET", "/webhook-deliveries", Role.VIEWER)
def list_deliveries(
    user: User, cursor: DeliveryCursor = None, limit: Limit = DEFAULT_LIMIT
) -> Page[DeliveryView]:
    """List the deliveries that have not arrived, those of the newest run first."""
    undelivered = deliveries.list_deliveries(user.services, user.key.workspace, before=cursor)
    return page_of(((delivery.id, delivery) for delivery in undelivered), limit)


@routes.add("POST", "/webhook-deliveries/<delivery_id>/resend", Role.OPERATOR, status=202)
def resend_delivery(user: User, delivery_id: str) -> DeliveryView:
    """Send a delivery again, under the same message id."""
    return deliveries.resend(user.services, user.key.workspace, delivery_id)


@routes.add("DELETE", "/webhook-deliveries/<delivery_id>", Role.OPERATOR, status=204)
def discard_delivery(user: User, delivery_id: str) -> None:
    """Give a delivery up for good."""
    deliveries.discard(user.services, user.key.workspace, delivery_id)
