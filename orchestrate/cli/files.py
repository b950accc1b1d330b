"""The commands that read a workflow file, and store nothing."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.data_folder import data_folder
from orchestrate.cli.terminal.output import counted, print_json, say, warn
from orchestrate.formats.load import Loaded, load_files
from orchestrate.local import DATABASE
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import Kind


def load(
    files: Sequence[Path],
    start: str | None = None,
    inputs: Sequence[str] = (),
    *,
    needs_tasks: bool = True,
) -> Loaded:
    loaded = load_files(
        files,
        start=start,
        inputs=inputs,
        catalog=Catalog(stored_definitions),
        needs_tasks=needs_tasks,
    )
    for warning in loaded.warnings:
        warn(f"Warning: {warning}")
    return loaded


def stored_definitions(kind: Kind) -> dict[str, Entry]:
    """Asked only for what the file leaves undefined. It makes no data folder."""
    from orchestrate.cli.backends.protocol import connected

    if not (current_credentials() or (data_folder() / DATABASE).exists()):
        return {}
    with connected() as backend:
        found = backend.definitions(kind.noun)
        return {fields["id"]: Entry(kind, fields["id"], json.dumps(fields)) for fields in found}


def validate_files(
    files: Sequence[Path], start: str | None, inputs: Sequence[str], *, as_json: bool
) -> None:
    loaded = load(files, start, inputs, needs_tasks=False)
    tasks, groups = len(loaded.workflow.tasks), len(loaded.workflow.groups)
    if as_json:
        warnings = [asdict(warning) for warning in loaded.warnings]
        print_json({"valid": True, "tasks": tasks, "groups": groups, "warnings": warnings})
    else:
        say(f"Valid: {counted(tasks, 'task')}, {counted(groups, 'group')}.")
