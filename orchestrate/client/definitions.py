"""The client's methods on stored definitions. A kind is its noun, such as "task"."""

import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, cast

from orchestrate.client.arguments import INPUT_EXAMPLE, FilePath, as_dict, wrong_kind
from orchestrate.client.connection import (
    MAX_PAGE_SIZE,
    Connection,
    idempotency_header,
    resource_path,
)
from orchestrate.errors import Refused
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.kinds import BY_NOUN
from orchestrate.model.replies import WARNINGS_HEADER
from orchestrate.model.views import RunSummary

Json = Mapping[str, Any]


class Definitions(Connection):
    """The part of `Client` that reads, writes and starts stored definitions."""

    def definitions(self, kind: str) -> Iterator[dict[str, Any]]:
        """List the fields of each definition of a `kind`, such as "task", in order of id."""
        return self._items(f"/{_collection(kind)}", limit=MAX_PAGE_SIZE)

    def definition(self, kind: str, id_: str) -> Shown:
        """Return one definition, with the ETag that `if_match` takes."""
        return self._definition_call("GET", _path(kind, id_), None, {})

    def create_definition(
        self, kind: str, fields: Json, *, idempotency_key: str | None = None
    ) -> Shown:
        """Store a new definition. Raises `WrongState` if its id is taken."""
        return self._definition_call(
            "POST", f"/{_collection(kind)}", _fields(fields), idempotency_header(idempotency_key)
        )

    def replace_definition(
        self, kind: str, id_: str, fields: Json, *, if_match: str | None = None
    ) -> Shown:
        """Store a whole definition, whether or not it exists.

        With `if_match`, raises `Outdated` if the definition has changed since that ETag.
        """
        return self._definition_call(
            "PUT", _path(kind, id_), _fields(fields), _if_match_header(if_match)
        )

    def update_definition(
        self, kind: str, id_: str, fields: Json, *, if_match: str | None = None
    ) -> Shown:
        """Change only the given fields of a definition. None removes a field."""
        return self._definition_call(
            "PATCH", _path(kind, id_), _fields(fields), _if_match_header(if_match)
        )

    def delete_definition(self, kind: str, id_: str, *, if_match: str | None = None) -> None:
        """Delete a definition. Raises `WrongState` while it is in use."""
        self._call("DELETE", _path(kind, id_), None, _if_match_header(if_match))

    def apply(
        self, documents: Sequence[Json | FilePath] | Json | FilePath, *, dry_run: bool = False
    ) -> Applied:
        """Store every definition of the documents, or none. `dry_run` only lists the changes.

        Each document is written as a workflow file, with a digest from `upload` for its `files`.
        Or else all are the paths of such files. One document or path needs no list around it.
        """
        one = isinstance(documents, str | os.PathLike | Mapping)
        listed: list[Any] = [documents] if one else list(cast(Sequence[Any], documents))
        if not (listed and all(isinstance(each, str | os.PathLike) for each in listed)):
            return self._apply(listed, dry_run=dry_run)
        from orchestrate.client.workflow_files import request_to_store

        request = request_to_store(listed, None if dry_run else self.upload)
        from_files = request.documents()
        with request.relocating():
            applied = self._apply(from_files, dry_run=dry_run)
        return applied.model_copy(update={"warnings": request.warnings(applied.warnings)})

    def _apply(self, documents: Sequence[Json], *, dry_run: bool) -> Applied:
        example = "{'tasks': [...]}, or else only paths"
        body = self._inline_or_upload(
            documents=[as_dict(at, "A document", example) for at in documents]
        )
        return Applied.model_validate(self._call("POST", "/apply", body | {"dry_run": dry_run}))

    def start_stored(
        self,
        target: str,
        input: Json = MappingProxyType({}),
        *,
        kind: str | None = None,
        idempotency_key: str | None = None,
    ) -> RunSummary:
        """Start a run of a stored task, group or workflow. `kind` says which, if ids clash."""
        if not isinstance(target, str):
            raise wrong_kind(target, "target", "a stored id, or call start for a dict or a file")
        values = as_dict(input, "input", INPUT_EXAMPLE)
        body = self._input_fields(values, ()) | {"start": target, "kind": kind}
        return RunSummary.model_validate(self._create("/runs", body, idempotency_key))

    def runs_of(self, kind: str, id_: str) -> Iterator[RunSummary]:
        """List the runs of a definition and of the groups and workflows it is in, newest first."""
        return map(RunSummary.model_validate, self._items(f"{_path(kind, id_)}/runs", limit=20))

    def _definition_call(
        self, method: str, path: str, body: object, headers: Mapping[str, str]
    ) -> Shown:
        fields, reply_headers = self._exchange(method, path, body, headers, {})
        warnings = json.loads(reply_headers.get(WARNINGS_HEADER, "[]"))
        return Shown(fields=fields, etag=reply_headers["ETag"], warnings=warnings)


def _fields(fields: Json) -> dict[str, Any]:
    return as_dict(fields, "fields", "{'id': 'build', 'command': 'make'}. For a file, call apply")


def _collection(kind: str) -> str:
    if kind not in BY_NOUN:
        raise Refused(f"{kind!r} is no kind of definition. Use one of: {', '.join(BY_NOUN)}.")
    return BY_NOUN[kind].plural


def _path(kind: str, id_: str) -> str:
    return resource_path(kind, id_, _collection(kind))


def _if_match_header(if_match: str | None) -> dict[str, str]:
    if if_match is not None and not re.fullmatch("[!-~]{1,255}", if_match):
        raise Refused("That is no ETag. Use the one that came with the definition.")
    return {} if if_match is None else {"If-Match": if_match}
