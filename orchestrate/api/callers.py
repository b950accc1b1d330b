"""Who is calling. A route's function receives one of these, and through it all else."""

import hashlib
import logging
from dataclasses import dataclass, field
from enum import Enum
from typing import Annotated

from aws_lambda_powertools.event_handler import Depends, Request
from aws_lambda_powertools.event_handler.openapi.params import Header

from orchestrate.api.cookies import session_in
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


class Pass(Enum):
    """The ways in that are not a key's role."""

    ANYONE = "anyone"
    LEASE = "the token of an attempt that is under way"
    PROXY = "the pass that a task showed to the proxy"
    LAST_LEASE = "the token of a step's latest attempt"
    FIRST_LEASE = "the token that a reused container was launched with"


Needs = Role | Pass


@dataclass(frozen=True)
class Caller:
    services: Services
    transfers: Transfers
    request: Request


@dataclass(frozen=True)
class KeyHolder(Caller):
    key: AccessKey
    token: str = field(repr=False)

    @property
    def uploads(self) -> Uploads:
        return Uploads(self.services.blobs, self.key.workspace)

    def run(self, run_id: str) -> RunContext:
        """Only ever one of the key's own workspace."""
        return load_run(self.services, RunRef(self.key.workspace, run_id))

    def existing_run(self, run_id: str) -> RunContext:
        """Raises `NotFound` now, where a listing would only come out empty."""
        run = self.run(run_id)
        run.store.run()
        return run

    def once(self, idempotency_key: str | None, *, scope: str = "") -> IdempotencyKey | None:
        """An idempotency key holds for one route in one workspace, and within `scope`."""
        if idempotency_key is None:
            return None
        fingerprint = hashlib.sha256(jsontext.dumps(self.request.json_body).encode()).hexdigest()
        name = f"{self.request.route} {scope} {idempotency_key}"
        return IdempotencyKey(self.key.workspace, name, fingerprint)


@dataclass(frozen=True)
class LeaseHolder(Caller):
    attempt: RunnerCalls


@dataclass(frozen=True)
class PassHolder(LeaseHolder):
    role: str


def admit(caller: Caller, needs: Needs) -> Caller:
    """The caller with its credentials, or a refusal."""
    if needs is Pass.ANYONE:
        return caller
    scheme, _, token = caller.request.headers.get("authorization", "").partition(" ")
    token = token.strip() if scheme.lower() == "bearer" else ""
    if needs is Pass.PROXY:
        return _pass_holder(caller, token)
    if isinstance(needs, Pass):
        return _lease_holder(caller, token, needs)
    return _key_holder(caller, token, needs)


def _key_holder(caller: Caller, token: str, needs: Role) -> KeyHolder:
    if not token:
        if not (token := session_in(caller.request)):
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


def _lease_holder(caller: Caller, token: str, needs: Pass) -> LeaseHolder:
    if not (lease := lease_of(caller.services, token)):
        raise Unauthenticated(f"This route is for runners. Send {needs.value}.")
    ids = {"workspace": lease.workspace, "run": lease.run, "step": lease.step}
    logger.info("A runner called", extra=ids)
    attempt = RunnerCalls(caller.services, lease)
    if needs is Pass.FIRST_LEASE:
        attempt.check_environment()
    else:
        attempt.check(or_ended=needs is Pass.LAST_LEASE)
    return LeaseHolder(caller.services, caller.transfers, caller.request, attempt)


def _pass_holder(caller: Caller, shown: str) -> PassHolder:
    if not (lease := lease_of_proxy_token(caller.services, shown)):
        raise Unauthenticated(f"This route is for the proxy. Send {Pass.PROXY.value}.")
    attempt, role = RunnerCalls(caller.services, lease), shown.partition(".")[0]
    return PassHolder(caller.services, caller.transfers, caller.request, attempt, role)


def _admitted(request: Request) -> object:
    return request.context["caller"]


Anyone = Annotated[Caller, Depends(_admitted)]
User = Annotated[KeyHolder, Depends(_admitted)]
Runner = Annotated[LeaseHolder, Depends(_admitted)]
Proxy = Annotated[PassHolder, Depends(_admitted)]

IdempotencyHeader = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        pattern="^[!-~]{1,255}$",
        description="A request that repeats this gets what the first one created.",
    ),
]
