"""MCP tools that validate and start workflows. The assistant sees each tool's docstring."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field

from orchestrate.cli.backends.credentials import destination
from orchestrate.cli.backends.protocol import client_for, open_backend
from orchestrate.cli.handlers.workflows import stored_definitions
from orchestrate.cli.mcp.truncate import LONG, Json, brief, cut
from orchestrate.data_folder import data_folder
from orchestrate.errors import Refused
from orchestrate.formats.load import LoadedWorkflow, load_files, load_json, load_text
from orchestrate.formats.packing import pack
from orchestrate.formats.repository_flags import with_repository
from orchestrate.model.catalog import Catalog
from orchestrate.model.views import RunSummary

Text = Annotated[str | Json | None, Field(description="A workflow file's content: YAML or JSON.")]
File = Annotated[str | None, Field(description="A workflow file on this machine.")]
Begin = Annotated[str | None, Field(description="The task or group to begin at.")]
Input = Annotated[Json | None, Field(description="Values in place of the workflow's `input`.")]


def validate(
    workflow: Text = None, path: File = None, start: Begin = None, input: Input = None
) -> Json:
    """Check a workflow, given as `workflow` or `path`. An error lists all of its problems."""
    if (workflow is None) == (path is None):
        raise Refused("Give exactly one of `workflow` and `path`.")
    loaded = _load(workflow, path, start, input or {})
    counts = {"tasks": len(loaded.workflow.tasks), "groups": len(loaded.workflow.groups)}
    return {"valid": True} | counts | _warnings(list(map(str, loaded.warnings)))


@dataclass(frozen=True)
class StartTool:
    sandbox: bool

    def start(
        self,
        workflow: Text = None,
        path: File = None,
        id: Annotated[str | None, Field(description="That of a stored `kind`.")] = None,
        kind: Literal["workflow", "task", "group"] = "workflow",
        start: Begin = None,
        input: Input = None,
        repo: Annotated[str | None, Field(description="A git repository's path or URL.")] = None,
        ref: Annotated[str | None, Field(description="Its branch, tag or commit.")] = None,
    ) -> Json:
        """Start a run of `workflow`, `path` or a stored `id`, and return at once. Then call wait.

        It runs commands and agents, which may spend money.
        """
        if sum(source is not None for source in (workflow, path, id)) != 1:
            raise Refused("Give exactly one of `workflow`, `path` and `id`.")
        if id is None:
            loaded = with_repository(_load(workflow, path, start, input or {}), repo, ref)
            return brief(self._start_loaded(loaded)) | _warnings(loaded.run_warnings)
        if repo or ref:
            raise Refused("`repo` and `ref` do not go with `id`. Store them with the workflow.")
        if start is not None:
            raise Refused("`start` does not go with `id`. Give that item's own `id` and `kind`.")
        with open_backend(sandbox=self.sandbox) as backend:
            return brief(backend.start_stored(id, input or {}, kind=kind))

    def _start_loaded(self, loaded: LoadedWorkflow) -> RunSummary:
        archive = pack(loaded.files, leave_out=data_folder())
        if credentials := destination(sandbox=self.sandbox):
            from orchestrate.cli.follow.remote import start_remotely

            with client_for(credentials) as client:
                return client.summary(start_remotely(client, loaded, archive))
        from orchestrate.cli.backends.local import open_and_detach
        from orchestrate.cli.follow.local import start_locally

        with open_and_detach(sandbox=self.sandbox) as runs:
            return runs.summary(start_locally(runs, loaded, archive, sandbox=self.sandbox))


def _load(
    workflow: str | Json | None, path: str | None, start: str | None, input: Json
) -> LoadedWorkflow:
    catalog = Catalog(stored_definitions)
    if path is not None:
        return load_files([Path(path).expanduser()], start=start, values=input, catalog=catalog)
    if isinstance(workflow, str):
        return load_text(workflow, start=start, inputs=input, catalog=catalog)
    return load_json(workflow, start=start, inputs=input, catalog=catalog)


def _warnings(warnings: list[str]) -> Json:
    return {"warnings": cut(warnings, LONG)}
