"""Declare routes. Each says who may call it, which both guards it and describes it in OpenAPI."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from http import HTTPStatus
from json import JSONDecodeError
from typing import Any, TypeVar

from aws_lambda_powertools.event_handler import APIGatewayHttpResolver, Response
from aws_lambda_powertools.event_handler.middlewares import NextMiddleware
from aws_lambda_powertools.event_handler.middlewares.openapi_validation import (
    OpenAPIRequestValidationMiddleware,
)
from aws_lambda_powertools.event_handler.router import APIGatewayHttpRouter
from pydantic import BaseModel, ConfigDict

from orchestrate.api import problems
from orchestrate.api.callers import Caller, Needs, TokenKind, authenticate
from orchestrate.api.problems import BadRequest
from orchestrate.model import limits
from orchestrate.model.access import Role
from orchestrate.model.replies import PREFIX

Function = TypeVar("Function", bound=Callable[..., Any])

_WITH_BODY = ("POST", "PUT", "PATCH")
_PROBLEM = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}}


class Body(BaseModel):
    """A request's JSON. A misspelt field or a number in quotes is refused, not guessed at."""

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, defer_build=True)


@dataclass(frozen=True)
class Endpoint:
    """One route, as `Routes.add` declared it."""

    method: str
    path: str
    needs: Needs
    function: Callable[..., Any]
    status: int
    refusals: frozenset[int]
    media_type: str | None
    raw_body: bool

    def matches_path(self, path: str) -> bool:
        return bool(re.fullmatch(re.sub(r"<\w+>", "[^/]+", re.escape(self.path)), path))


class Routes:
    """The routes of one topic. None can be added without its `needs`."""

    def __init__(self, tag: str, prefix: str = PREFIX) -> None:
        self.endpoints: list[Endpoint] = []
        self._tag = tag
        self._prefix = prefix

    def add(
        self,
        method: str,
        path: str,
        needs: Needs,
        *,
        status: int = 200,
        refusals: Iterable[int] = (),
        media_type: str | None = None,
        raw_body: bool = False,
    ) -> Callable[[Function], Function]:
        """Return a decorator that declares a route.

        The function returns a model, None with status 204, or a `Response` of `media_type`.
        `refusals` are the error statuses it may give besides those that follow from the
        declaration. With `raw_body` the body need not be JSON, and the function must check it.
        """

        def register(function: Function) -> Function:
            full_path, codes = self._prefix + path, frozenset(refusals)
            self.endpoints.append(
                Endpoint(method, full_path, needs, function, status, codes, media_type, raw_body)
            )
            return function

        return register

    def new_router(self) -> APIGatewayHttpRouter:
        """Build a router for one resolver. A shared router would leak requests between them."""
        router = APIGatewayHttpRouter()  # type: ignore[no-untyped-call]
        for at in self.endpoints:
            summary, _, more = (inspect.getdoc(at.function) or "").partition("\n\n")
            role = f"Needs the role {at.needs}." if isinstance(at.needs, Role) else ""
            validation = OpenAPIRequestValidationMiddleware()  # type: ignore[no-untyped-call]
            router.route(
                at.path,
                at.method,
                summary=summary,
                description=f"{more} {role}".strip(),
                operation_id=at.function.__name__,
                tags=[self._tag],
                responses=_responses_of(at),
                security=None
                if at.needs is TokenKind.ANYONE
                else [{"key" if role else "lease": []}],
                status_code=at.status,
                # The resolver's own validation would come first, and answer callers with no key.
                middlewares=[_guard(at), validation],
            )(at.function)
        return router


def _responses_of(endpoint: Endpoint) -> dict[int, Any]:
    success: dict[str, Any] = {"description": HTTPStatus(endpoint.status).phrase}
    if endpoint.status == 204 or endpoint.media_type:
        success["content"] = {endpoint.media_type: {"schema": {}}} if endpoint.media_type else {}
    return {endpoint.status: success} | {
        code: {"description": HTTPStatus(code).phrase, "content": _PROBLEM}
        for code in sorted(_error_statuses_of(endpoint))
    }


def _error_statuses_of(endpoint: Endpoint) -> set[int]:
    codes = {503, *endpoint.refusals}
    if endpoint.needs is not TokenKind.ANYONE:
        codes |= {401, 422}
    if endpoint.needs in (Role.OPERATOR, Role.ADMIN):
        codes.add(403)
    if "<" in endpoint.path:
        codes.add(404)
    if endpoint.method in _WITH_BODY:
        codes |= {400, 413, 415}
    return codes


def _guard(endpoint: Endpoint) -> Callable[..., Response[Any]]:
    """Return middleware that authenticates the caller, and then checks the body."""

    def guard(app: APIGatewayHttpResolver, next_middleware: NextMiddleware) -> Response[Any]:
        anyone = Caller(app.context["services"], app.context["transfers"], app.request)
        app.context["caller"] = authenticate(anyone, endpoint.needs)
        if endpoint.method in _WITH_BODY and not endpoint.raw_body:
            _check_body(app)
        response = next_middleware(app)
        return Response(204, body="") if response.status_code == 204 else response

    return guard


def _check_body(app: APIGatewayHttpResolver) -> None:
    event = app.current_event
    media_type = event.headers.get("content-type", "").partition(";")[0].strip().lower()
    if event.body and media_type not in ("", "application/json"):
        raise BadRequest(415, "The body must be JSON. Send 'Content-Type: application/json'.")
    try:
        if len((event.decoded_body or "").encode()) > limits.REQUEST_BYTES:
            raise problems.too_large()
        event.json_body  # noqa: B018 (parsed here, where its faults can be told from others)
    except ValueError as error:
        raise BadRequest(400, f"The body is not JSON in UTF-8: {why_not_json(error)}") from None


def why_not_json(error: ValueError) -> str:
    """Return the cause of an error in reading JSON, as the end of a sentence."""
    from orchestrate.formats.checking.pasted import (
        damage_to_json,
    )  # a valid request needs no parser

    damage = damage_to_json(error.doc) if isinstance(error, JSONDecodeError) else None
    return f"line {damage.line}: {damage}" if damage else f"{str(error)[:200]}."
