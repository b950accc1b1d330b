"""The part of the local backend that keeps definitions."""

import getpass
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from orchestrate.cli.terminal.output import warn
from orchestrate.engine.control import definitions
from orchestrate.engine.queries.runs import summary_of
from orchestrate.engine.runs import start_stored as stored_runs
from orchestrate.engine.workspace import catalog
from orchestrate.formats import proposals
from orchestrate.formats.inputs import fill_in
from orchestrate.local.installation import WORKSPACE, Installation
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.kinds import BY_NOUN
from orchestrate.model.views import RunSummary
from orchestrate.store.series import soonest_first
from orchestrate.store.uploads import Uploads

Json = Mapping[str, Any]


class LocalDefinitions:
    def __init__(self, installation: Installation) -> None:
        self.installation = installation
        self._services = installation.services

    def definitions(self, kind: str) -> Iterator[dict[str, Any]]:
        return (shown.fields for shown in catalog.list_(self._services, WORKSPACE, BY_NOUN[kind]))

    def definition(self, kind: str, id_: str) -> Shown:
        return catalog.get(self._services, WORKSPACE, BY_NOUN[kind], id_)

    def create_definition(self, kind: str, fields: Json) -> Shown:
        propose = proposals.created(BY_NOUN[kind], fields)
        with self._telling_of_timers():
            return definitions.put(self._services, WORKSPACE, BY_NOUN[kind], propose, new=True)

    def replace_definition(
        self, kind: str, id_: str, fields: Json, *, if_match: str | None
    ) -> Shown:
        propose = proposals.replaced(BY_NOUN[kind], id_, fields)
        with self._telling_of_timers():
            return definitions.put(
                self._services, WORKSPACE, BY_NOUN[kind], propose, if_match=if_match
            )

    def update_definition(self, kind: str, id_: str, fields: Json) -> Shown:
        propose = proposals.patched(BY_NOUN[kind], id_, fields)
        with self._telling_of_timers():
            return definitions.put(self._services, WORKSPACE, BY_NOUN[kind], propose)

    def delete_definition(self, kind: str, id_: str) -> None:
        definitions.delete(self._services, WORKSPACE, BY_NOUN[kind], id_)

    def upload(self, data: bytes) -> str:
        return Uploads(self._services.blobs, WORKSPACE).put_unless_present(data)

    def apply(self, documents: Sequence[Json], *, dry_run: bool) -> Applied:
        propose = proposals.applied(documents)
        with self._telling_of_timers():
            return definitions.apply(self._services, WORKSPACE, propose, dry_run=dry_run)

    def start_stored(self, target: str, input: Json, *, kind: str) -> RunSummary:
        self.installation.containers.check()
        run = stored_runs.start_stored(
            self._services,
            WORKSPACE,
            target,
            input,
            actor=local_user(),
            kind=BY_NOUN[kind],
            fill_in=fill_in,
        )
        return summary_of(run)

    def runs_of(self, kind: str, id_: str) -> Iterator[RunSummary]:
        return stored_runs.runs_of(self._services, WORKSPACE, BY_NOUN[kind], id_)

    @contextmanager
    def _telling_of_timers(self) -> Iterator[None]:
        before = set(soonest_first(self._services.table))
        yield
        if not before.issuperset(soonest_first(self._services.table)):
            warn("Note: on this machine, schedules fire only while `orchestrate serve` runs.")


def local_user() -> str:
    try:
        return f"user:{getpass.getuser()}"
    except (KeyError, OSError):
        return "user"
