"""A workspace's stored webhooks."""

from orchestrate.engine.core.services import Services
from orchestrate.model.definitions import Webhook
from orchestrate.model.kinds import WEBHOOK
from orchestrate.store.catalog import CatalogStore


def webhooks_of(services: Services, workspace: str) -> dict[str, Webhook]:
    """One read of a row, if there are none."""
    entries = CatalogStore(services.table, services.blobs, workspace).current().entries(WEBHOOK)
    return {id_: entry.definition for id_, entry in entries.items()}
