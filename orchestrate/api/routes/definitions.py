"""The routes on stored definitions: a collection for each kind, and `apply`."""

import json
from collections.abc import Callable, Iterable
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote

from aws_lambda_powertools.event_handler import Response
from aws_lambda_powertools.event_handler.openapi.params import Header, Query
from pydantic import Field, RootModel

from orchestrate.api.callers import IdempotencyHeader, KeyHolder, User
from orchestrate.api.paging import DEFAULT_LIMIT, IdCursor, Limit, page_of
from orchestrate.api.routes.uploads import Digest, posted_or_uploaded
from orchestrate.api.routing import Body, Routes
from orchestrate.engine.control import definitions
from orchestrate.engine.runs import start_stored
from orchestrate.engine.workspace import catalog
from orchestrate.errors import Forbidden, Refused
from orchestrate.model import jsontext
from orchestrate.model.access import Role
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.kinds import AGENT, KINDS, STARTABLE, Kind
from orchestrate.model.replies import WARNINGS_HEADER, Page
from orchestrate.model.views import RunSummary

routes = Routes("definitions")

Function = TypeVar("Function", bound=Callable[..., Any])

_JSON = "application/json"
# API Gateway takes 10 KiB of headers in all.
_WARNINGS_BYTES = 4096
# Lambda's reply takes 6 MB.
_APPLIED_BYTES = 2 * 1024 * 1024

IfMatch = Annotated[
    str | None,
    Header(alias="If-Match", description="The ETag last read. If it has changed since, 412."),
]
After = Annotated[str, Query(max_length=128, description="The last page's `next_cursor`.")]


class Fields(RootModel[dict[str, Any]]):
    """A definition, as in a workflow file. `orchestrate schema` describes each kind."""


class Application(Body):
    """Needs one of `documents` and `documents_upload`."""

    documents: list[dict[str, Any]] | None = Field(
        default=None,
        description="Each as a workflow file, with the SHA-256 of an upload for `files`.",
        examples=[[{"tasks": [{"id": "greet", "command": "echo Hello"}]}]],
    )
    documents_upload: Digest | None = Field(default=None, description="JSON, for `documents`.")
    dry_run: bool = False


@routes.add("POST", "/apply", Role.OPERATOR)
def apply(user: User, body: Application) -> Applied:
    """Store every definition of some files, or none. Safe to repeat."""
    from orchestrate.formats import proposals  # reading needs none of the parsers

    documents = posted_or_uploaded(
        "documents", body.documents, body.documents_upload, user.uploads, list
    )
    if not documents or not all(isinstance(document, dict) for document in documents):
        raise Refused("The request has no documents. Send a list of objects as 'documents'.")
    for kind in KINDS:
        listed = kind.in_files and any(document.get(kind.plural) for document in documents)
        if listed and not user.key.role.includes(_writer_role(kind)):
            raise Forbidden(f"Storing {kind.plural} needs the role {kind.writer}. Use another.")
    propose = proposals.propose_apply(documents)
    applied = definitions.apply(user.services, user.key.workspace, propose, dry_run=body.dry_run)
    if len(applied.model_dump_json()) <= _APPLIED_BYTES:
        return applied
    changes = [change.model_copy(update={"fields": []}) for change in applied.changes]
    return applied.model_copy(update={"changes": changes, "warnings": applied.warnings[:100]})


def _add_collection(kind: Kind) -> None:
    """Declare the routes of one kind of definition."""
    writer = _writer_role(kind)
    reader = writer if kind.writer == "owner" else Role.VIEWER
    collection, member = f"/{kind.plural}", f"/{kind.plural}/<id>"

    def named_for_kind(function: Function) -> Function:
        noun = kind.plural.replace("-", "_") if function.__name__ == "list_" else kind.noun
        function.__name__ = f"{function.__name__.rstrip('_')}_{noun}"
        function.__doc__ = (function.__doc__ or "").format(noun=kind.noun, plural=kind.plural)
        return function

    def workspace_of(user: KeyHolder) -> str:
        if kind.writer == "owner" and not user.key.owner:
            raise Forbidden(
                f"Only an owner key may manage {kind.plural}. Get one with `orchestrate login`."
            )
        return user.key.workspace

    # `agents.py` declares the agents' own list and PUT, so these two go to an unused `Routes`.
    unless_agent = routes if kind is not AGENT else Routes("")

    @unless_agent.add("GET", collection, reader)
    @named_for_kind
    def list_(user: User, cursor: After = "", limit: Limit = DEFAULT_LIMIT) -> Page[Fields]:
        """List the {plural}, in order of id."""
        stored = catalog.list_(user.services, workspace_of(user), kind, after=cursor)
        return page_of(((at.fields["id"], Fields(at.fields)) for at in stored), limit)

    @routes.add("POST", collection, writer, status=201, refusals=[409], media_type=_JSON)
    @named_for_kind
    def create(
        user: User, body: Fields, idempotency_key: IdempotencyHeader = None
    ) -> Response[str]:
        """Store a new {noun}."""
        from orchestrate.formats import proposals

        propose, idempotency = (
            proposals.propose_create(kind, body.root),
            user.idempotency(idempotency_key),
        )
        shown = definitions.put(
            user.services, workspace_of(user), kind, propose, new=True, idempotency=idempotency
        )
        return reply_with(shown, 201)

    @routes.add("GET", member, reader, media_type=_JSON)
    @named_for_kind
    def get(user: User, id: str) -> Response[str]:
        """Get one {noun}, with its ETag."""
        return reply_with(catalog.get(user.services, workspace_of(user), kind, unquote(id)))

    @unless_agent.add("PUT", member, writer, refusals=[412], media_type=_JSON)
    @named_for_kind
    def replace(user: User, id: str, body: Fields, if_match: IfMatch = None) -> Response[str]:
        """Store the whole {noun}, whether or not it exists."""
        from orchestrate.formats import proposals

        propose = proposals.propose_replace(kind, unquote(id), body.root)
        return reply_with(
            definitions.put(user.services, workspace_of(user), kind, propose, if_match=if_match)
        )

    @routes.add("PATCH", member, writer, refusals=[412], media_type=_JSON)
    @named_for_kind
    def update(user: User, id: str, body: Fields, if_match: IfMatch = None) -> Response[str]:
        """Change some fields of one {noun}. Null removes a field, and maps are merged."""
        from orchestrate.formats import proposals

        propose = proposals.propose_patch(kind, unquote(id), body.root)
        return reply_with(
            definitions.put(user.services, workspace_of(user), kind, propose, if_match=if_match)
        )

    @routes.add("DELETE", member, writer, status=204, refusals=[409, 412])
    @named_for_kind
    def delete(user: User, id: str, if_match: IfMatch = None) -> None:
        """Delete one {noun}, unless it is in use."""
        definitions.delete(user.services, workspace_of(user), kind, unquote(id), if_match=if_match)

    if kind in STARTABLE:

        @routes.add("GET", f"{member}/runs", reader)
        @named_for_kind
        def list_runs_of(
            user: User, id: str, cursor: IdCursor = None, limit: Limit = DEFAULT_LIMIT
        ) -> Page[RunSummary]:
            """List the runs of one {noun}, and of what it is part of. Newest first."""
            runs = start_stored.runs_of(
                user.services, workspace_of(user), kind, unquote(id), before=cursor
            )
            return page_of(((run.id, run) for run in runs), limit)


def reply_with(shown: Shown, status: int = 200) -> Response[str]:
    """Return a definition's fields, with its ETag and warnings as headers."""
    headers = {"ETag": shown.etag}
    if shown.warnings:
        headers[WARNINGS_HEADER] = _warnings_header(shown.warnings)
    return Response(status, _JSON, jsontext.dumps(shown.fields), headers)


def _warnings_header(warnings: Iterable[str]) -> str:
    """Return, as JSON, as many of the warnings as fit in a header."""
    kept: list[str] = []
    for warning in warnings:
        if len(json.dumps([*kept, warning])) <= _WARNINGS_BYTES:
            kept.append(warning)
    return json.dumps(kept)


def _writer_role(kind: Kind) -> Role:
    return Role.OPERATOR if kind.writer == "operator" else Role.ADMIN


for _kind in KINDS:
    _add_collection(_kind)
