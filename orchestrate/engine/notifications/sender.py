"""Send the deliveries that are due. Any number of passes may run at once."""

import logging
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial

from orchestrate.engine.core.failures import logging_failure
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
_PASS_DURATION = timedelta(seconds=15)
# If an attempt's sender dies, the delivery falls due again after this.
_CLAIM_DURATION = timedelta(minutes=2)

logger = logging.getLogger(__name__)


def send_due(services: Services, allowed: Allowed) -> None:
    """Send the due deliveries, in order for each webhook.

    Webhooks are served in parallel, so that a slow receiver does not delay the others.
    """
    now = services.clock()
    by_webhook: dict[tuple[str, str], list[Due]] = defaultdict(list)
    for due in DeliveryStore(services.table).due(now):
        by_webhook[due.workspace, due.webhook].append(due)
    with ThreadPoolExecutor(_RECEIVERS_AT_ONCE, "webhook") as pool:
        list(
            pool.map(
                partial(_send_in_order, services, allowed, now + _PASS_DURATION),
                by_webhook.values(),
            )
        )


def _send_in_order(
    services: Services, allowed: Allowed, until: datetime, deliveries: list[Due]
) -> None:
    for due in deliveries:
        if services.clock() > until:
            return
        # A conflict means that another pass has it, or that a person has changed it.
        with logging_failure("Could not send the delivery %s", due.id), suppress(Conflict):
            _attempt(services, allowed, due)


def _attempt(services: Services, allowed: Allowed, due: Due) -> None:
    """Claim a delivery and send it. Remove it on success, or else record the failure."""
    store, now = DeliveryStore(services.table), services.clock()
    delivery = store.find(due.workspace, due.id)
    if not (delivery and delivery.next_attempt_at and delivery.next_attempt_at <= now):
        return
    delivery = store.amend(
        delivery, attempts=delivery.attempts + 1, next_attempt_at=now + _CLAIM_DURATION
    )
    try:
        failure = _send(services, allowed, delivery)
    except OrchestrateError as error:
        failure = DeliveryFailure(str(error))
    if failure is None:
        store.remove(delivery)
        return
    logger.warning(
        "Not delivered to the webhook '%s': %s",
        delivery.webhook,
        failure.reason,
        extra={"workspace": delivery.workspace, "run": delivery.run},
    )
    retry_at = next_try_at(failure, delivery.attempts, services.clock(), services.chance())
    store.amend(delivery, error=failure.reason, next_attempt_at=retry_at)


def _send(services: Services, allowed: Allowed, delivery: Delivery) -> DeliveryFailure | None:
    """Sign and post one delivery. Return None on success, else the failure.

    The webhook is read afresh, so that a corrected URL or secret applies to old deliveries.
    """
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
