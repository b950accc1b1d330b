"""Turn a run's events into webhook deliveries, and list, resend or discard outstanding ones."""

from collections.abc import Iterator
from functools import partial
from itertools import islice

from orchestrate.engine.core.failures import do_all
from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.core.services import Services
from orchestrate.engine.queries.runs import read_events
from orchestrate.engine.workspace.catalog import webhooks_of
from orchestrate.errors import NotFound
from orchestrate.model.definitions import Webhook
from orchestrate.model.deliveries import Delivery, DeliveryView
from orchestrate.model.webhooks import WebhookType
from orchestrate.rules.webhooks.deliveries import message_id, wants
from orchestrate.store.conflicts import retry_on_conflict
from orchestrate.store.deliveries import DELIVERIES_PER_WRITE, DeliveryStore


def queue_deliveries(run: RunContext) -> None:
    """Queue the run's new events for each outbound webhook that wants them.

    This only writes rows, so that no receiver can delay the event log. `sender.py` sends them.
    """
    webhooks = webhooks_of(run.services, run.ref.workspace).values()
    outbound = (webhook for webhook in webhooks if webhook.type is WebhookType.OUTBOUND)
    do_all(partial(_queue_for_webhook, run, webhook) for webhook in outbound)


@retry_on_conflict
def _queue_for_webhook(run: RunContext, webhook: Webhook) -> None:
    store = DeliveryStore(run.store.table)  # the webhook's cursor is archived with the run
    mark = store.announced(run.ref, webhook.id)
    events = read_events(run, mark.cursor)
    while batch := list(islice(events, DELIVERIES_PER_WRITE)):
        now = run.services.clock()
        new = [
            Delivery(
                id=message_id(webhook.id, run.ref.id, event.cursor),
                workspace=run.ref.workspace,
                webhook=webhook.id,
                run=run.ref.id,
                cursor=event.cursor,
                event=event.type,
                created_at=now,
                next_attempt_at=now,
            )
            for event in batch
            if wants(webhook, event.type)
        ]
        advanced = mark.model_copy(update={"cursor": batch[-1].cursor})
        mark = store.enqueue(run.ref, webhook.id, advanced, new)


def list_deliveries(
    services: Services, workspace: str, *, before: str | None = None
) -> Iterator[DeliveryView]:
    return map(_view, DeliveryStore(services.table).newest_first(workspace, before))


@retry_on_conflict
def resend(services: Services, workspace: str, delivery_id: str) -> DeliveryView:
    """Make a delivery due now, with a full set of attempts."""
    delivery = _existing(services, workspace, delivery_id)
    store = DeliveryStore(services.table)
    return _view(store.amend(delivery, attempts=0, next_attempt_at=services.clock()))


@retry_on_conflict
def discard(services: Services, workspace: str, delivery_id: str) -> None:
    DeliveryStore(services.table).remove(_existing(services, workspace, delivery_id))


def _existing(services: Services, workspace: str, delivery_id: str) -> Delivery:
    if not (delivery := DeliveryStore(services.table).find(workspace, delivery_id)):
        raise NotFound(
            f"No delivery {delivery_id[:80]!r} is outstanding. It may have arrived; "
            "`orchestrate webhook deliveries` shows the rest."
        )
    return delivery


def _view(delivery: Delivery) -> DeliveryView:
    return DeliveryView(**dict(delivery), state="pending" if delivery.next_attempt_at else "failed")
