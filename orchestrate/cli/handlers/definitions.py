"""`create`, `get`, `list`, `update` and `delete` for every kind of definition, and `apply`."""

import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrate.cli.backends import DEFAULT_PORT
from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.protocol import Backend, open_backend
from orchestrate.cli.terminal.output import counted, one_line, print_json, print_table, say, warn
from orchestrate.data_folder import data_folder
from orchestrate.errors import Refused
from orchestrate.formats.files import FileEntry
from orchestrate.formats.flags import read_flags
from orchestrate.formats.outgoing import DefinitionRequest
from orchestrate.formats.packing import pack
from orchestrate.formats.writing import as_yaml
from orchestrate.local_repositories import bundle_of
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.definitions import Repository
from orchestrate.model.kinds import Kind
from orchestrate.model.replies import PREFIX

Flags = Mapping[str, bool | str | Sequence[str]]

# The fields that `list` shows beside the id. A column that would be empty is left out.
_COLUMNS = (
    "name",
    "type",
    "target",
    "image",
    "version",
    "agent",
    "complexity_level",
    "task_tags",
    "skills",
    "children",
    "cron",
    "every",
    "at",
    "paused",
    "max_minutes",
)
_CELL_CHARACTERS = 40


class _Upload:
    """Definitions to send to the backend, with archives of the files that they refer to."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._archives: list[bytes] = []
        bundle = self._bundle if current_credentials() else None
        self.outgoing = DefinitionRequest(paths, self._pack, bundle)

    def _pack(self, files: Sequence[FileEntry]) -> str:
        return self._add(pack(files, leave_out=data_folder()) or b"")

    def _bundle(self, repository: Repository, warn: Callable[[str], None]) -> str:
        return self._add(bundle_of(repository, warn))

    def _add(self, archive: bytes) -> str:
        self._archives.append(archive)
        return hashlib.sha256(archive).hexdigest()

    @contextmanager
    def connect(self, *, with_archives: bool = True) -> Iterator[Backend]:
        """Yield the backend once the archives are uploaded.

        Problems that the backend reports are given their location in the user's files.
        """
        with open_backend() as backend, self.outgoing.relocating():
            for archive in self._archives if with_archives else ():
                backend.upload(archive)
            yield backend

    def print_warnings(self, warnings: Iterable[str]) -> list[str]:
        """Print the backend's warnings with their location in the user's files, and return them."""
        texts = self.outgoing.warnings(warnings)
        for text in texts:
            warn(f"Warning: {text}")
        return texts


def create(kind: Kind, file: Path | None, flags: Flags, *, as_json: bool) -> None:
    upload = _Upload([file] if file else [])
    fields = upload.outgoing.definition(kind, read_flags(kind, flags), new=True)
    if not (fields.get("id") or fields.get(kind.id_from)):
        other = f", --{kind.id_from}" if kind.id_from else ""
        raise Refused(f"The {kind.noun} has no id. Give --id{other} or -f FILE.")
    with upload.connect() as backend:
        shown = backend.create_definition(kind.noun, fields)
    upload.print_warnings(shown.warnings)
    _print_definition(shown, as_json=as_json)


def update(kind: Kind, file: Path | None, flags: Flags, *, as_json: bool) -> None:
    """Update a definition: a file replaces all of it, and flags alone change only their fields."""
    upload = _Upload([file] if file else [])
    fields = upload.outgoing.definition(kind, read_flags(kind, flags), new=False)
    if not isinstance(id_ := fields.get("id"), str):
        raise Refused(f"Say which {kind.noun} to update, with --id or an 'id' in the file.")
    if len(fields) == 1 and not file:
        raise Refused("There is nothing to change. Give a field's flag, or -f FILE.")
    with upload.connect() as backend:
        if file:
            shown = backend.replace_definition(kind.noun, id_, fields, if_match="*")
        else:
            shown = backend.update_definition(kind.noun, id_, fields)
    upload.print_warnings(shown.warnings)
    _print_definition(shown, as_json=as_json)


def show(kind: Kind, id_: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        _print_definition(backend.definition(kind.noun, id_), as_json=as_json)


def list_all(kind: Kind, *, as_json: bool) -> None:
    with open_backend() as backend:
        definitions = list(map(_with_absolute_url, backend.definitions(kind.noun)))
    if as_json:
        print_json(definitions)
    elif definitions:
        columns = ["id", *(name for name in _COLUMNS if any(d.get(name) for d in definitions))]
        rows = ([d["id"], *(_cell(d.get(name)) for name in columns[1:])] for d in definitions)
        print_table([name.upper() for name in columns], rows)
    else:
        say(f"No {kind.plural} yet. Store one with: orchestrate {kind.noun} create")


def delete(kind: Kind, id_: str, *, as_json: bool) -> None:
    with open_backend() as backend:
        backend.delete_definition(kind.noun, id_)
    if as_json:
        print_json({"deleted": id_})
    else:
        say(f"Deleted the {kind.noun} {id_}.")


def apply_files(files: Sequence[Path], *, dry_run: bool, as_json: bool) -> None:
    """Create or update every definition in the files, and print what changed."""
    upload = _Upload(files)
    documents = upload.outgoing.documents()
    with upload.connect(with_archives=not dry_run) as backend:
        applied = backend.apply(documents, dry_run=dry_run)
    warnings = upload.print_warnings(applied.warnings)
    if as_json:
        print_json(applied.model_dump(mode="json") | {"warnings": warnings})
    else:
        say("\n".join(_change_lines(applied)))


def _change_lines(applied: Applied) -> Iterator[str]:
    for change in applied.changes:
        yield f"{'+' if change.action == 'create' else '~'} {change.kind} {change.id}"
        for diff in change.fields:
            yield f"    {diff.field}: {diff.before or '(default)'} → {diff.after or '(default)'}"
    if not applied.changes:
        yield f"Nothing to change: {counted(applied.unchanged, 'definition')} stored already."
        return
    created = sum(change.action == "create" for change in applied.changes)
    updated, unchanged = len(applied.changes) - created, f"{applied.unchanged:,} unchanged"
    if applied.dry_run:
        yield f"Would create {created:,} and update {updated:,}; {unchanged}. Nothing was stored."
    else:
        yield f"Created {created:,} and updated {updated:,}; {unchanged}."


def _print_definition(shown: Shown, *, as_json: bool) -> None:
    fields = _with_absolute_url(shown.fields)
    if as_json:
        print_json(fields)
        return
    say(as_yaml({name: value for name, value in fields.items() if value != []}).removesuffix("\n"))


def _cell(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value or "")
    text = one_line(text)
    return text if len(text) <= _CELL_CHARACTERS else f"{text[: _CELL_CHARACTERS - 1]}…"


def _with_absolute_url(fields: dict[str, Any]) -> dict[str, Any]:
    """Turn an inbound webhook's URL, which the backend gives as a path, into an absolute one.

    Without a deployment, `serve` is assumed to use its default host and port.
    """
    if not str(fields.get("url")).startswith(PREFIX):
        return fields
    credentials = current_credentials()
    root = credentials.url if credentials else f"http://127.0.0.1:{DEFAULT_PORT}"
    return fields | {"url": root.strip().rstrip("/").removesuffix(PREFIX) + fields["url"]}
