"""Sign and check lease tokens, which prove a remote caller's right to work on one attempt."""

import hmac
import re

from orchestrate.engine.core.run_context import RunContext, load_run
from orchestrate.engine.core.services import Services
from orchestrate.errors import NotFound
from orchestrate.model.records import RunRef, Step
from orchestrate.ports import Lease
from orchestrate.wire.protocol import LeaseLost
from orchestrate.wire.proxy_tokens import AGENT, RUNNER, proxy_token

_TOKEN = re.compile(r"lease\.([\w-]{1,64})\.(\w{1,64})\.([\w-]{1,64})\.(\d{1,9})\.\w+", re.ASCII)


def lease_for(run: RunContext, step: Step) -> Lease:
    """Return the signed lease of the step's current attempt."""
    return _signed(run, step.id, step.epoch)


def lease_of(services: Services, token: str) -> Lease | None:
    """Return the lease that `token` names, or None if the token is not genuine.

    This does not check that the attempt is still running: `require_lease` does.
    """
    lease = _expected_lease(services, token)
    return lease if lease and hmac.compare_digest(lease.token, token) else None


def lease_of_proxy_token(services: Services, token: str) -> Lease | None:
    """Return the lease behind a token that a task gave the proxy, or None if it is not genuine."""
    role, _, rest = token.partition(".")
    lease = _expected_lease(services, rest) if role in (AGENT, RUNNER) else None
    return lease if lease and hmac.compare_digest(proxy_token(role, lease.token), token) else None


def require_lease(step: Step, as_called: Step) -> Step:
    """Return `step`, or raise `LeaseLost` if the attempt that made the call has since ended."""
    if step.epoch != as_called.epoch or not step.in_flight:
        raise LeaseLost
    return step


def _expected_lease(services: Services, token: str) -> Lease | None:
    """Return the correctly signed lease for the ids in `token`, ignoring its own signature."""
    if not (match := _TOKEN.fullmatch(token)):
        return None
    try:
        return _signed(load_run(services, RunRef(match[1], match[2])), match[3], int(match[4]))
    except NotFound:
        return None


def _signed(run: RunContext, step: str, epoch: int) -> Lease:
    claim = f"lease.{run.ref.workspace}.{run.ref.id}.{step}.{epoch}"
    signature = hmac.digest(run.initial_record.lease_key.encode(), claim.encode(), "sha256").hex()
    return Lease(run.ref.workspace, run.ref.id, step, epoch, f"{claim}.{signature}")
