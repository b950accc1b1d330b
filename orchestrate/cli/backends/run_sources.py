"""Remembers which files each run was started from, so that `retry` can tell if they changed.

The notes stay in this machine's data folder, also for a run in a deployment, whose other users
should not see local paths. A note is only for a warning, so one that is lost is no error.
"""

import json
import shlex
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from orchestrate.data_folder import data_folder, private_folder
from orchestrate.errors import Refused
from orchestrate.formats.checking.documents import outline_of
from orchestrate.formats.checking.tasks import read_prompt_file
from orchestrate.formats.files import resolve_files
from orchestrate.formats.fingerprints import Fingerprints, digest_of, digests_of_documents
from orchestrate.formats.load import LoadedWorkflow, read_files
from orchestrate.formats.packing import pack
from orchestrate.formats.parsing.report import Unreadable
from orchestrate.formats.parsing.text import printable

_FOLDER = "sources"
_MOST_NOTES = 1000


def remember_sources(run_id: str, loaded: LoadedWorkflow, archive: bytes | None) -> None:
    """Note what a new run was read from, and forget the oldest runs' notes."""
    if not (loaded.fingerprints.workflows and run_id.isalnum()):
        return
    note = {"read": asdict(loaded.fingerprints), "archive": archive and digest_of(archive)}
    with suppress(OSError):
        (folder := private_folder() / _FOLDER).mkdir(exist_ok=True)
        (folder / run_id).write_text(json.dumps(note), encoding="ascii")
        for oldest in sorted(folder.iterdir())[:-_MOST_NOTES]:  # run ids sort by time
            oldest.unlink()


def changed_sources_warning(run_id: str) -> str | None:
    """Return a warning if the run's files have changed since it began. A lost file is no change."""
    if not run_id.isalnum():
        return None
    try:
        note = json.loads((data_folder() / _FOLDER / run_id).read_bytes())
        before, archive = Fingerprints(**note["read"]), note["archive"]
    except (OSError, ValueError, LookupError, TypeError):
        return None
    changed = [*_changed_workflows(before), *_changed_prompts(before)]
    if not changed and archive and _archive_differs(before, archive):
        changed = ["what the workflow lists under 'files'"]
    if not changed:
        return None
    return printable(
        f"{', '.join(changed)} {'have' if changed[1:] else 'has'} changed since run {run_id} "
        "began. A run keeps the copy that it began with, so this retry does not use the change. "
        f"To use it, start a new run: orchestrate run {shlex.join(before.workflows)}"
    )


def _changed_workflows(before: Fingerprints) -> list[str]:
    # What is no regular file, such as /dev/stdin, cannot be read a second time.
    paths = [path for path in map(Path, before.workflows) if _can_be_read_again(path)]
    documents, _, _ = read_files(paths)
    now = digests_of_documents(documents, paths)
    return [name for name in map(str, paths) if now.get(name) != before.workflows[name]]


def _changed_prompts(before: Fingerprints) -> list[str]:
    changed = []
    for name, digest in before.prompts.items():
        with suppress(Unreadable):
            if digest_of(read_prompt_file(Path(name)).encode()) != digest:
                changed.append(name)
    return changed


def _archive_differs(before: Fingerprints, digest: str) -> bool:
    paths = [Path(name) for name in before.workflows]
    if not all(map(_can_be_read_again, paths)):
        return False
    documents, folders, report = read_files(paths)
    files = resolve_files(outline_of(documents, report).settings["files"], folders, report)
    try:
        archive = None if report.problems else pack(files, leave_out=data_folder())
    except Refused:
        return False
    return archive is not None and digest_of(archive) != digest


def _can_be_read_again(path: Path) -> bool:
    try:
        return path.is_file() and not path.is_relative_to("/dev/fd") and path != Path("/dev/stdin")
    except OSError:
        return False
