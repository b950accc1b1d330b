"""The records of a run's reusable containers, with an index of the vacant ones by kind."""

from collections.abc import Iterator

from pydantic import AwareDatetime

from orchestrate.model.records import RunRef, Stored
from orchestrate.ports import Delete, Put, Table
from orchestrate.store import keys, rows


class Environment(Stored):
    """A container that outlives its first attempt, to serve more steps of the same run."""

    id: str  # the lease that the container was launched for: STEP.EPOCH
    kind: str  # a digest of the container's launch settings
    container_id: str
    epoch: int = 1  # how many attempts it has been leased to
    holder: tuple[str, int] | None = None  # a step and its epoch; None while it is vacant
    vacant_since: AwareDatetime
    retired: bool = False


def is_vacant(environment: Environment) -> bool:
    return environment.holder is None and not environment.retired


class EnvironmentStore:
    def __init__(self, table: Table, run: RunRef) -> None:
        self._table = table
        self._run = run

    def find(self, id_: str) -> Environment | None:
        return rows.get(self._table, Environment, keys.environment(self._run, id_))

    def vacant_ids(self, kind: str) -> Iterator[str]:
        vacancies = rows.scan(self._table, *keys.vacancy(self._run, kind))
        return (row.key.sort.rpartition("#")[2] for row in vacancies)

    def writes(self, before: Environment | None, after: Environment) -> list[Put | Delete]:
        """Return the writes that store `after` and keep the index of vacancies in step."""
        vacancy = keys.vacancy(self._run, after.kind, after.id)
        writes: list[Put | Delete] = [rows.put(keys.environment(self._run, after.id), after)]
        if (was_vacant := bool(before and is_vacant(before))) != is_vacant(after):
            writes.append(Delete(vacancy, 1) if was_vacant else rows.put(vacancy, Stored()))
        return writes

    def retire(self, current: Environment) -> None:
        self._table.transact(self.writes(current, current.model_copy(update={"retired": True})))
