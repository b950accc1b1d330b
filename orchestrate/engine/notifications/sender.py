"""Send the deliveries that are due. Any number of passes may run at once."""

import logging
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from orchestrate.engine.core.run_context import load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import read_events
from orchestrate.engine.workspace.catalog import webhooks_of
from orchestrate.errors import OrchestrateError
from orchestrate.model import jsontext
from orchestrate.model.deliveries import Delivery
from orchestrate.model.records import RunRef
from orchestrate.ports import Conflict
from orchestrate.rules.webhooks.addresses import Allowed
from orchestrate.rules.webhooks.deliveries import DeliveryFailure, next_try_at
from orchestrate.rules.webhooks.signatures import signed_headers
from orchestrate.store.deliveries import DeliveryStore, Due

_RECEIVERS_AT_ONCE = 16
_PASS = timedelta(seconds=15)
# If an attempt's sender dies, the delivery falls due again after this.
_HOLD = timedelta(minutes=2)

logger = logging.getLogger(__name__)


def send_due(services: Services, allowed: Allowed) -> None:
    """Each webhook has a lane, so that one slow receiver does not stand before the others."""
    now = services.clock()
    lanes: dict[tuple[str, str], list[Due]] = defaultdict(list)
    for due in DeliveryStore(services.table).due(now):
        lanes[due.workspace, due.webhook].append(due)
    with ThreadPoolExecutor(_RECEIVERS_AT_ONCE, "courier") as pool:
        list(pool.map(partial(_send_lane, services, allowed, now + _PASS), lanes.values()))


def _send_lane(services: Services, allowed: Allowed, until: datetime, lane: list[Due]) -> None:
    for due in lane:
        if services.clock() > until:
            return
        with suppress(Conflict):  # another pass has it, or a person has changed it
            _attempt(services, allowed, due)


def _attempt(services: Services, allowed: Allowed, due: Due) -> None:
    store, now = DeliveryStore(services.table), services.clock()
    delivery = store.find(due.workspace, due.id)
    if not (delivery and delivery.next_attempt_at and delivery.next_attempt_at <= now):
        return
    delivery = store.amend(delivery, attempts=delivery.attempts + 1, next_attempt_at=now + _HOLD)
    try:
        setback = _send(services, allowed, delivery)
    except OrchestrateError as error:
        setback = DeliveryFailure(str(error))
    if setback is None:
        store.remove(delivery)
        return
    logger.warning(
        "Not delivered to the webhook '%s': %s",
        delivery.webhook,
        setback.reason,
        extra={"workspace": delivery.workspace, "run": delivery.run},
    )
    again = next_try_at(setback, delivery.attempts, services.clock(), services.chance())
    store.amend(delivery, error=setback.reason, next_attempt_at=again)


def _send(services: Services, allowed: Allowed, delivery: Delivery) -> DeliveryFailure | None:
    """By the webhook as it now is, so that a corrected URL or secret serves old deliveries."""
    from orchestrate.engine.notifications.http_post import post

    webhook = webhooks_of(services, delivery.workspace).get(delivery.webhook)
    if not (webhook and webhook.url and webhook.secret):
        return DeliveryFailure(
            "Its webhook was deleted. Store it again, or discard this.", final=True
        )
    if not (secret := services.secrets.get(delivery.workspace, webhook.secret)):
        return DeliveryFailure(
            f"Its secret is not stored. Run `orchestrate secret create --id {webhook.secret}`."
        )
    run = load_run(services, RunRef(delivery.workspace, delivery.run))
    event = next(read_events(run, delivery.cursor - 1), None)
    if event is None or event.cursor != delivery.cursor:
        return DeliveryFailure("Its event is no longer kept. Discard this.", final=True)
    data = event.model_dump(mode="json") | {"workspace": delivery.workspace}
    body = jsontext.dumps({"type": event.type, "timestamp": data["at"], "data": data}).encode()
    headers = signed_headers(secret, delivery.id, services.clock(), body)
    return post(webhook.url, headers, body, allowed)
