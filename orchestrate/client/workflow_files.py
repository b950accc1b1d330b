"""Reads workflow files for the client, as the commands `run` and `apply` do.

The parsers are slow to import, so the client imports this module only when it is given a path.
"""

import json
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrate.client.arguments import FilePath
from orchestrate.data_folder import data_folder
from orchestrate.errors import Refused
from orchestrate.formats.fingerprints import digest_of
from orchestrate.formats.load import LoadedWorkflow, load_files
from orchestrate.formats.outgoing import DefinitionRequest
from orchestrate.formats.packing import pack
from orchestrate.local_repositories import bundle_of, for_deployment
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import Kind


def load_for_run(
    path: FilePath,
    start: str | None,
    values: Mapping[str, Any],
    definitions: Callable[[str], Iterable[dict[str, Any]]],
    upload: Callable[[bytes], str],
) -> tuple[LoadedWorkflow, bytes | None]:
    """Return the file's workflow and the archive of its `files`, and issue its warnings.

    `definitions` lists the stored definitions of a kind, to which the file may refer. A local
    repository is given to `upload`.
    """

    def stored(kind: Kind) -> dict[str, Entry]:
        return {at["id"]: Entry(kind, at["id"], json.dumps(at)) for at in definitions(kind.noun)}

    file = _existing(path, "For a stored workflow, call start_stored(id).")
    loaded = load_files([file], start=start, values=values, catalog=Catalog(stored))
    told = loaded.run_warnings
    workflow = for_deployment(loaded, upload, told.append)
    for warning in told:
        warnings.warn(warning, stacklevel=3)
    return replace(loaded, workflow=workflow), pack(loaded.files, leave_out=data_folder())


def request_to_store(
    paths: Sequence[FilePath], upload: Callable[[bytes], str] | None
) -> DefinitionRequest:
    """Return the request that stores the files' definitions. A dry run has no `upload`."""

    store = upload or digest_of
    return DefinitionRequest(
        [_existing(path, "") for path in paths],
        lambda files: store(pack(files, leave_out=data_folder()) or b""),
        lambda repository, warn: store(bundle_of(repository, warn)),
    )


def _existing(path: FilePath, other_remedy: str) -> Path:
    if "\n" in str(path) or str(path).lstrip().startswith(("{", "tasks:")):
        raise Refused("This is a workflow's text. Pass the path of a file that has it, or a dict.")
    file = Path(path).expanduser() if str(path).startswith("~/") else Path(path)
    try:
        file.stat()
    except (OSError, ValueError):
        raise Refused(
            f"There is no file {str(path)[:200]!r}. Pass the path of a workflow file, or a dict. "
            f"{other_remedy}".strip()
        ) from None
    return file
