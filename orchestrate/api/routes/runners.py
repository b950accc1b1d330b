"""The routes that runners on other machines call: `wire.protocol.Link` over HTTP."""

from typing import Any
from urllib.parse import urlsplit

from aws_lambda_powertools.event_handler import Response
from pydantic import Field

from orchestrate.api.callers import Proxy, Runner, TokenKind
from orchestrate.api.paging import escaped_size
from orchestrate.api.routes.uploads import Digest
from orchestrate.api.routing import Body, Routes
from orchestrate.api.values import Download
from orchestrate.api.wire_models import reply_model, request_model
from orchestrate.errors import NotFound
from orchestrate.model import limits
from orchestrate.model.records import Record
from orchestrate.model.replies import UploadReply
from orchestrate.runner import zipapp
from orchestrate.wire import manifest, protocol, proxy_tokens

routes = Routes("runner", protocol.ROUTES)

_INLINE_CONTEXT_BYTES = limits.MIB
_ZIP = "application/zip"

# Annotated as Any, since mypy accepts no other variable as a type.
Assignment: Any = reply_model(protocol.Assignment)
Reply: Any = reply_model(protocol.Reply)
Report: Any = request_model(protocol.Report)
Outcome: Any = request_model(protocol.Outcome)
Call: Any = request_model(protocol.Call)


@routes.add("POST", "/begin", TokenKind.LEASE)
def begin_attempt(runner: Runner) -> Assignment:
    """Begin the attempt, and get what to run."""
    assignment = runner.attempt.begin()
    # The short results of a wide join can exceed a reply's size, so the excess goes into blobs.
    room = _INLINE_CONTEXT_BYTES
    for number, part in enumerate(assignment["context"]):
        if (size := escaped_size(text := part.get("text", ""))) > max(room, 256):
            assignment["context"][number] = {"blob": runner.attempt.upload(text.encode())}
        else:
            room -= size
    return Assignment.model_validate(assignment)


@routes.add("POST", "/report", TokenKind.REPORTING_LEASE, status=204, refusals=[404])
def report_attempt(runner: Runner, body: Report) -> None:
    """Send a heartbeat, with any log, progress and checkpoint."""
    runner.attempt.report(body.model_dump(exclude_none=True))


@routes.add("POST", "/finish", TokenKind.LAST_LEASE, status=204, refusals=[404])
def finish_attempt(runner: Runner, body: Outcome) -> None:
    """End the attempt. Safe to repeat."""
    runner.attempt.finish(body.model_dump())


@routes.add("POST", "/hand-back", TokenKind.LEASE, status=204, refusals=[409])
def hand_back_attempt(runner: Runner) -> None:
    """Leave a worker's step to another worker, without spending its attempt."""
    runner.attempt.hand_back()


@routes.add("POST", "/call", TokenKind.LEASE)
def answer_call(runner: Runner, body: Call) -> Reply:
    """Put a call of `orchestrate-agent` to the engine. Safe to repeat under the same id."""
    return Reply.model_validate(runner.attempt.call(body.model_dump()))


class NextLease(Record):
    token: str | None


@routes.add("POST", "/next", TokenKind.FIRST_LEASE)
def next_attempt(runner: Runner) -> NextLease:
    """Get the token of a reused container's next attempt, or null to ask again."""
    return NextLease(token=runner.attempt.next_token())


@routes.add("GET", "/blobs/<name>", TokenKind.REPORTING_LEASE)
def get_blob(runner: Runner, name: str) -> Download:
    """Get a URL to fetch one of the run's blobs from."""
    key = runner.attempt.key_of(name)
    if runner.services.blobs.size(key) is None:
        raise NotFound("This run has no such blob.")
    return Download(url=runner.transfers.download(key))


class NewBlob(Body):
    sha256: Digest
    size: int = Field(ge=0, le=manifest.MAX_BYTES)


@routes.add("POST", "/blobs", TokenKind.REPORTING_LEASE)
def create_blob(runner: Runner, body: NewBlob) -> UploadReply:
    """Get a URL to upload a blob of the run to."""
    upload = runner.transfers.upload(runner.attempt.key_of(body.sha256), body.size, body.sha256)
    return UploadReply(url=upload.url, headers=dict(upload.headers))


class Destinations(Record):
    allow: list[str]


@routes.add("GET", "/destinations", TokenKind.PROXY)
def get_destinations(proxy: Proxy) -> Destinations:
    """Get what the proxy lets a pass reach."""
    if proxy.role == proxy_tokens.AGENT:
        return Destinations(allow=proxy.attempt.allowed())
    # The runner's token works after the attempt ends too, or it could not learn of the end.
    store = urlsplit(proxy.transfers.download(proxy.attempt.key_of("0" * 64)))
    return Destinations(allow=[store.netloc if store.port else f"{store.netloc}:443"])


@routes.add("GET", "/program", TokenKind.LEASE, media_type=_ZIP)
def get_program() -> Response[bytes]:
    """Get the runner, as a zipapp."""
    return Response(200, _ZIP, zipapp.build())
