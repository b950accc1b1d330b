"""The engine's end of `runner.protocol.Link`, for runners on other machines."""

import re
from typing import Annotated, Any, Literal, cast
from urllib.parse import urlsplit

from aws_lambda_powertools.event_handler import Response
from pydantic import BeforeValidator, Field

from orchestrate.api.callers import Pass, Proxy, Runner
from orchestrate.api.paging import escaped_size
from orchestrate.api.routes.uploads import Digest
from orchestrate.api.routing import Body, Routes
from orchestrate.api.values import Download
from orchestrate.errors import NotFound
from orchestrate.model import limits
from orchestrate.model.records import Record
from orchestrate.model.replies import UploadReply
from orchestrate.runner import zipapp
from orchestrate.wire import manifest, protocol, proxy_tokens

routes = Routes("runner", protocol.ROUTES)

_INLINE_CONTEXT_BYTES = limits.MIB
_ZIP = "application/zip"


def _whole_characters(value: Any) -> Any:
    """An agent's stray bytes arrive as halves of surrogate pairs, and must not cost its attempt."""
    return re.sub("[\ud800-\udfff]", "\ufffd", value) if isinstance(value, str) else value


Text = Annotated[str, Field(max_length=protocol.INLINE_BYTES), BeforeValidator(_whole_characters)]


class InlinePart(Body):
    text: Text


class BlobPart(Body):
    blob: Digest


class Progress(Body):
    percent: float = Field(ge=0, le=100)
    text: Text


class Report(Body):
    sequence: int = Field(ge=1, lt=2**31)
    log: Text | None = None
    progress: Progress | None = None
    checkpoint: InlinePart | BlobPart | None = None
    snapshot: Digest | Literal[""] | None = None


class Failure(Body):
    reason: Text
    prompt: Text
    final: bool
    next_model: bool = False


class Outcome(Body):
    ending: Literal["exited", "before_run", "timeout", "oversized", "lost"]
    exit_code: Annotated[int, Field(gt=-(2**31), lt=2**31)] | None
    output: InlinePart | BlobPart | None
    failure: Failure | None
    detail: Text
    artifacts: Digest | None = None
    overrun: Text | None = None
    continued: bool = False


class Call(Body):
    id: str = Field(pattern=r"^[\w-]{1,64}$")
    name: str = Field(max_length=80)
    arguments: dict[str, list[Annotated[str, BeforeValidator(_whole_characters)]]]


class Reply(Record):
    pending: bool
    exit_code: int
    text: dict[str, str]


class NewBlob(Body):
    sha256: Digest
    size: int = Field(ge=0, le=manifest.MOST_BYTES)


class Assignment(Record):
    """A part has `text`, the name of a `blob`, or `private` text that was never stored."""

    command: list[str]
    before_run: list[str] | None
    after_run: list[str] | None
    prompt: dict[str, str]
    context: list[dict[str, str]]
    files: dict[str, str] | None
    env: dict[str, str]
    timeout: float
    heartbeat: float
    result_limit: int
    pauses: list[float] | None
    allow: list[str]
    browser: bool
    masked: list[str]
    inputs: dict[str, str] | None
    tools: list[dict[str, Any]]
    snapshot: bool
    restore: str | None


@routes.add("POST", "/begin", Pass.LEASE)
def begin_attempt(runner: Runner) -> Assignment:
    """Begin the attempt, and get what to run."""
    assignment = runner.attempt.begin()
    # The short results of a wide join add up to more than a reply can hold.
    room = _INLINE_CONTEXT_BYTES
    for number, part in enumerate(assignment["context"]):
        if (size := escaped_size(text := part.get("text", ""))) > max(room, 256):
            assignment["context"][number] = {"blob": runner.attempt.upload(text.encode())}
        else:
            room -= size
    return Assignment.model_validate(assignment)


@routes.add("POST", "/report", Pass.LEASE, status=204, refusals=[404])
def report_attempt(runner: Runner, body: Report) -> None:
    """Send a heartbeat, with any log, progress and checkpoint."""
    runner.attempt.report(cast(protocol.Report, body.model_dump(exclude_none=True)))


@routes.add("POST", "/finish", Pass.LAST_LEASE, status=204, refusals=[404])
def finish_attempt(runner: Runner, body: Outcome) -> None:
    """End the attempt. Safe to repeat."""
    runner.attempt.finish(cast(protocol.Outcome, body.model_dump()))


@routes.add("POST", "/hand-back", Pass.LEASE, status=204, refusals=[409])
def hand_back_attempt(runner: Runner) -> None:
    """Leave a worker's step to another worker, without spending its attempt."""
    runner.attempt.hand_back()


@routes.add("POST", "/call", Pass.LEASE)
def answer_call(runner: Runner, body: Call) -> Reply:
    """Put a call of `orchestrate-agent` to the engine. Safe to repeat under the same id."""
    return Reply.model_validate(runner.attempt.call(cast(protocol.Call, body.model_dump())))


class NextLease(Record):
    token: str | None


@routes.add("POST", "/next", Pass.FIRST_LEASE)
def next_attempt(runner: Runner) -> NextLease:
    """Get the token of a reused container's next attempt, or null to ask again."""
    return NextLease(token=runner.attempt.next_token())


@routes.add("GET", "/blobs/<name>", Pass.LEASE)
def get_blob(runner: Runner, name: str) -> Download:
    """Get a URL to fetch one of the run's blobs from."""
    key = runner.attempt.key_of(name)
    if runner.services.blobs.size(key) is None:
        raise NotFound("This run has no such blob.")
    return Download(url=runner.transfers.download(key))


@routes.add("POST", "/blobs", Pass.LEASE)
def create_blob(runner: Runner, body: NewBlob) -> UploadReply:
    """Get a URL to upload a blob of the run to."""
    upload = runner.transfers.upload(runner.attempt.key_of(body.sha256), body.size, body.sha256)
    return UploadReply(url=upload.url, headers=dict(upload.headers))


class Destinations(Record):
    allow: list[str]


@routes.add("GET", "/destinations", Pass.PROXY)
def get_destinations(proxy: Proxy) -> Destinations:
    """Get what the proxy lets a pass reach."""
    if proxy.role == proxy_tokens.AGENT:
        return Destinations(allow=proxy.attempt.allowed())
    # Also once the attempt has ended, which is what the runner has yet to hear.
    store = urlsplit(proxy.transfers.download(proxy.attempt.key_of("0" * 64)))
    return Destinations(allow=[store.netloc if store.port else f"{store.netloc}:443"])


@routes.add("GET", "/program", Pass.LEASE, media_type=_ZIP)
def get_program() -> Response[bytes]:
    """Get the runner, as a zipapp."""
    return Response(200, _ZIP, zipapp.build())
