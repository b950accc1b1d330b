"""Checks a new run's repository, and fills in the placeholders of its url and ref."""

from collections.abc import Mapping
from typing import Any

from orchestrate.engine.core.services import Services
from orchestrate.errors import Refused
from orchestrate.model.definitions import Workflow
from orchestrate.model.records import RunRepository
from orchestrate.rules.text.git_names import filled_in
from orchestrate.rules.validation.repository import why_it_cannot_start
from orchestrate.store.uploads import Uploads


def source_of(
    services: Services,
    workspace: str,
    workflow: Workflow,
    inputs: Mapping[str, Any],
    commit: str | None,
) -> RunRepository | None:
    """Return where a new run's repository comes from, if it has one. Raises `Refused`."""
    if why := why_it_cannot_start(workflow):
        raise Refused(why)
    if not (written := workflow.repository):
        return None
    if written.upload:
        Uploads(services.blobs, workspace).require(written.upload)
    # The url and the ref are stored unencrypted, so they cannot read sensitive input.
    repository = filled_in(
        written, {k: v for k, v in inputs.items() if k not in workflow.sensitive}
    )
    on_server = services.sandbox is None or services.serving_since is not None
    return RunRepository(url=repository.url, ref=repository.ref, commit=commit, on_server=on_server)
