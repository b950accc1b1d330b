"""Authentication. A route function receives its caller, and reaches the engine through it."""

import hashlib
import logging
from dataclasses import dataclass, field
from enum import Enum
from typing import Annotated

from aws_lambda_powertools.event_handler import Depends, Request
from aws_lambda_powertools.event_handler.openapi.params import Header

from orchestrate.api.cookies import session_token
from orchestrate.engine.attempts.runner_calls import RunnerCalls
from orchestrate.engine.core.leases import lease_of, lease_of_proxy_token
from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.engine.workspace.api_keys import key_of
from orchestrate.engine.workspace.browser_sessions import key_of_session
from orchestrate.errors import Forbidden, Unauthenticated
from orchestrate.model import jsontext
from orchestrate.model.access import AccessKey, Role
from orchestrate.model.records import RunRef
from orchestrate.ports import Transfers
from orchestrate.store.idempotency import IdempotencyKey
from orchestrate.store.uploads import Uploads

logger = logging.getLogger(__name__)


class TokenKind(Enum):
    """What a route may require other than a key's role: nothing, or a token of a runner or task."""

    ANYONE = "anyone"
    LEASE = "the token of an attempt that is under way"
    PROXY = "the pass that a task showed to the proxy"
    REPORTING_LEASE = "the token of an attempt that is under way, or within its stop_grace"
    LAST_LEASE = "the token of a step's latest attempt"
    FIRST_LEASE = "the token that a reused container was launched with"


Needs = Role | TokenKind


@dataclass(frozen=True)
class Caller:
    """Whoever sent a request, with the services that answer it."""

    services: Services
    transfers: Transfers
    request: Request


@dataclass(frozen=True)
class KeyHolder(Caller):
    """A caller with a valid key, or with a browser session of one."""

    key: AccessKey
    token: str = field(repr=False)

    @property
    def uploads(self) -> Uploads:
        return Uploads(self.services.blobs, self.key.workspace)

    def run(self, run_id: str) -> RunContext:
        """Open a run in the key's own workspace, without checking that it exists."""
        return load_run(self.services, RunRef(self.key.workspace, run_id))

    def existing_run(self, run_id: str) -> RunContext:
        """Open a run, or raise `NotFound`. A listing would otherwise just come out empty."""
        run = self.run(run_id)
        run.store.run()
        return run

    def idempotency(self, idempotency_key: str | None, *, scope: str = "") -> IdempotencyKey | None:
        """Return the request's idempotency key, valid for this route, workspace and `scope`."""
        if idempotency_key is None:
            return None
        fingerprint = hashlib.sha256(jsontext.dumps(self.request.json_body).encode()).hexdigest()
        name = f"{self.request.route} {scope} {idempotency_key}"
        return IdempotencyKey.of(self.services.table, self.key.workspace, name, fingerprint)


@dataclass(frozen=True)
class LeaseHolder(Caller):
    """A runner, with the token of its attempt."""

    attempt: RunnerCalls


@dataclass(frozen=True)
class ProxyCaller(LeaseHolder):
    """The proxy, with the token that a task showed to it."""

    role: str


def authenticate(caller: Caller, needs: Needs) -> Caller:
    """Return the caller with its credentials, or raise if they do not meet `needs`."""
    if needs is TokenKind.ANYONE:
        return caller
    scheme, _, token = caller.request.headers.get("authorization", "").partition(" ")
    token = token.strip() if scheme.lower() == "bearer" else ""
    if needs is TokenKind.PROXY:
        return _proxy_caller(caller, token)
    if isinstance(needs, TokenKind):
        return _lease_holder(caller, token, needs)
    return _key_holder(caller, token, needs)


def _key_holder(caller: Caller, token: str, needs: Role) -> KeyHolder:
    if not token:
        if not (token := session_token(caller.request)):
            raise Unauthenticated(
                "No key came with the request. Send 'Authorization: Bearer TOKEN'."
            )
        if not (key := key_of_session(caller.services, token)):
            raise Unauthenticated("The session has ended, or its key was deleted. Sign in again.")
    elif not (key := key_of(caller.services, token)):
        raise Unauthenticated(
            "The key is not valid here, or was deleted. Get another with `orchestrate login` or "
            "`orchestrate key create`."
        )
    if not key.role.includes(needs):
        raise Forbidden(f"This needs the role {needs}, and the key has {key.role}. Use another.")
    return KeyHolder(caller.services, caller.transfers, caller.request, key, token)


def _lease_holder(caller: Caller, token: str, needs: TokenKind) -> LeaseHolder:
    if not (lease := lease_of(caller.services, token)):
        raise Unauthenticated(f"This route is for runners. Send {needs.value}.")
    ids = {"workspace": lease.workspace, "run": lease.run, "step": lease.step}
    logger.info("A runner called", extra=ids)
    attempt = RunnerCalls(caller.services, lease)
    if needs is TokenKind.FIRST_LEASE:
        attempt.check_environment()
    elif needs is TokenKind.REPORTING_LEASE:
        attempt.check_may_report()
    else:
        attempt.check(or_ended=needs is TokenKind.LAST_LEASE)
    return LeaseHolder(caller.services, caller.transfers, caller.request, attempt)


def _proxy_caller(caller: Caller, token: str) -> ProxyCaller:
    if not (lease := lease_of_proxy_token(caller.services, token)):
        raise Unauthenticated(f"This route is for the proxy. Send {TokenKind.PROXY.value}.")
    attempt, role = RunnerCalls(caller.services, lease), token.partition(".")[0]
    return ProxyCaller(caller.services, caller.transfers, caller.request, attempt, role)


def _authenticated(request: Request) -> object:
    return request.context["caller"]


Anyone = Annotated[Caller, Depends(_authenticated)]
User = Annotated[KeyHolder, Depends(_authenticated)]
Runner = Annotated[LeaseHolder, Depends(_authenticated)]
Proxy = Annotated[ProxyCaller, Depends(_authenticated)]

IdempotencyHeader = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern="^[!-~]{1,255}$",
        description="A request that repeats this gets what the first one created.",
    ),
]
