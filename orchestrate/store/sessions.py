"""Store admissions: the sessions of signed-in browsers, and the links that sign one in."""

from datetime import datetime
from itertools import islice, takewhile

from orchestrate.model.access import Admission
from orchestrate.ports import Delete, Table
from orchestrate.store import keys, rows

_PRUNED_AT_ONCE = 20


class AdmissionStore:
    def __init__(self, table: Table, workspace: str) -> None:
        self._table = table
        self._workspace = workspace

    def find(self, expires: int, digest: str) -> Admission | None:
        return rows.get(self._table, Admission, keys.admission(self._workspace, expires, digest))

    def create(self, admission: Admission, now: datetime, *, spending: Admission | None) -> None:
        """Store an admission, and delete the link that it uses up (`spending`).

        It also deletes some expired admissions, so that they need no sweep of their own.
        """
        key = keys.admission(self._workspace, admission.expires, admission.digest)
        oldest = rows.scan(self._table, key.partition, "", page_size=_PRUNED_AT_ONCE)
        found = (rows.decode(Admission, row) for row in islice(oldest, _PRUNED_AT_ONCE))
        expired = takewhile(lambda at: at.expires < now.timestamp(), found)
        to_delete = [*expired, *([spending] if spending else [])]
        self._table.transact([rows.put(key, admission), *map(self._removal, to_delete)])

    def delete(self, admission: Admission) -> None:
        self._table.transact([self._removal(admission)])

    def _removal(self, admission: Admission) -> Delete:
        key = keys.admission(self._workspace, admission.expires, admission.digest)
        return Delete(key, admission.version)
