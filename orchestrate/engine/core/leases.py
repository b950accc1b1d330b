"""A lease's token: proof, from another machine, of the right to work on one attempt."""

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
    return _signed(run, step.id, step.epoch)


def lease_of(services: Services, token: str) -> Lease | None:
    """None unless the token is genuine. Whether the lease is still held is `Attempt`'s to say."""
    lease = _claimed(services, token)
    return lease if lease and hmac.compare_digest(lease.token, token) else None


def lease_of_proxy_token(services: Services, shown: str) -> Lease | None:
    """Likewise, for what a task shows to the proxy."""
    role, _, rest = shown.partition(".")
    lease = _claimed(services, rest) if role in (AGENT, RUNNER) else None
    return lease if lease and hmac.compare_digest(proxy_token(role, lease.token), shown) else None


def require_lease(step: Step, as_called: Step) -> Step:
    """Raises `LeaseLost` if the attempt that made a call has ended since."""
    if step.epoch != as_called.epoch or not step.in_flight:
        raise LeaseLost
    return step


def _claimed(services: Services, token: str) -> Lease | None:
    if not (found := _TOKEN.fullmatch(token)):
        return None
    try:
        return _signed(load_run(services, RunRef(found[1], found[2])), found[3], int(found[4]))
    except NotFound:
        return None


def _signed(run: RunContext, step: str, epoch: int) -> Lease:
    claim = f"lease.{run.ref.workspace}.{run.ref.id}.{step}.{epoch}"
    signature = hmac.digest(run.as_begun.lease_key.encode(), claim.encode(), "sha256").hex()
    return Lease(run.ref.workspace, run.ref.id, step, epoch, f"{claim}.{signature}")
