"""Record what an idempotency key created, so that a repeated request creates nothing more."""

from dataclasses import dataclass
from typing import Self

from orchestrate.errors import Refused
from orchestrate.model.access import DEFAULT_WORKSPACE
from orchestrate.model.records import Stored
from orchestrate.ports import Put, Table
from orchestrate.store import keys, rows
from orchestrate.store.workspaces import presence_of


class Replay(Stored):
    fingerprint: str
    created: str  # the id of what the request created


@dataclass(frozen=True)
class IdempotencyKey:
    """A request that is to take effect once. `fingerprint` stands for its body."""

    workspace: str
    name: str
    fingerprint: str

    @classmethod
    def of(cls, table: Table, workspace: str, name: str, fingerprint: str = "") -> Self:
        """Return the key for a name that a caller chose.

        Keys cannot be listed and erased, so those of a deleted workspace get other names instead.
        """
        deletions = 0 if workspace == DEFAULT_WORKSPACE else presence_of(table, workspace).deletions
        return cls(workspace, f"{deletions} {name}" if deletions else name, fingerprint)

    def earlier(self, table: Table) -> Replay | None:
        """Return what an earlier request with this key created. Refuse if its body differed."""
        replay = rows.get(table, Replay, keys.replay(self.workspace, self.name))
        if replay and replay.fingerprint != self.fingerprint:
            raise Refused(
                "This Idempotency-Key was used for a request with another body. Use a new one."
            )
        return replay

    def claim(self, created: str) -> Put:
        """Return the write that claims this key, for the transaction that creates `created`.

        Of two requests that race, one gets a `Conflict`.
        """
        replay = Replay(fingerprint=self.fingerprint, created=created)
        return rows.put(keys.replay(self.workspace, self.name), replay)

    def commit_claim(self, table: Table, created: str) -> None:
        """Write the claim in a transaction of its own."""
        table.transact([self.claim(created)])
