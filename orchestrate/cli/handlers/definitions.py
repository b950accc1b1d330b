"""`create`, `get`, `list`, `update` and `delete` for every kind of definition, and `apply`."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from orchestrate.cli.backends import DEFAULT_PORT
from orchestrate.cli.backends.credentials import current_credentials
from orchestrate.cli.backends.data_folder import data_folder
from orchestrate.cli.backends.protocol import Backend, connected
from orchestrate.cli.terminal.output import counted, one_line, print_json, print_table, say, warn
from orchestrate.errors import Refused
from orchestrate.formats.files import FileEntry
from orchestrate.formats.flags import read_flags
from orchestrate.formats.outgoing import Outgoing
from orchestrate.formats.packing import pack
from orchestrate.formats.writing import as_yaml
from orchestrate.model.catalog import Applied, Shown
from orchestrate.model.kinds import Kind
from orchestrate.model.replies import PREFIX

Flags = Mapping[str, bool | str | Sequence[str]]

# What `list` shows beside the id, of a kind that has them.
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


class _Parcel:
    """Files and flags on their way to the backend, with the archives that they name."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self._archives: list[bytes] = []
        self.outgoing = Outgoing(paths, self._pack)

    def _pack(self, files: Sequence[FileEntry]) -> str:
        self._archives.append(pack(files, leave_out=data_folder()) or b"")
        return hashlib.sha256(self._archives[-1]).hexdigest()

    @contextmanager
    def delivered(self, *, with_archives: bool = True) -> Iterator[Backend]:
        with connected() as backend, self.outgoing.relocating():
            for archive in self._archives if with_archives else ():
                backend.upload(archive)
            yield backend

    def warn_of(self, warnings: Iterable[str]) -> list[str]:
        texts = [str(self.outgoing.relocated(warning)) for warning in warnings]
        for text in texts:
            warn(f"Warning: {text}")
        return texts


def create(kind: Kind, file: Path | None, flags: Flags, *, as_json: bool) -> None:
    parcel = _Parcel([file] if file else [])
    fields = parcel.outgoing.definition(kind, read_flags(kind, flags), new=True)
    if not (fields.get("id") or fields.get(kind.id_from)):
        other = f", --{kind.id_from}" if kind.id_from else ""
        raise Refused(f"The {kind.noun} has no id. Give --id{other} or -f FILE.")
    with parcel.delivered() as backend:
        shown = backend.create_definition(kind.noun, fields)
    parcel.warn_of(shown.warnings)
    _print(shown, as_json=as_json)


def update(kind: Kind, file: Path | None, flags: Flags, *, as_json: bool) -> None:
    """A file replaces the whole definition, and flags alone change their fields."""
    parcel = _Parcel([file] if file else [])
    fields = parcel.outgoing.definition(kind, read_flags(kind, flags), new=False)
    if not isinstance(id_ := fields.get("id"), str):
        raise Refused(f"Say which {kind.noun} to update, with --id or an 'id' in the file.")
    if len(fields) == 1 and not file:
        raise Refused("There is nothing to change. Give a field's flag, or -f FILE.")
    with parcel.delivered() as backend:
        if file:
            shown = backend.replace_definition(kind.noun, id_, fields, if_match="*")
        else:
            shown = backend.update_definition(kind.noun, id_, fields)
    parcel.warn_of(shown.warnings)
    _print(shown, as_json=as_json)


def show(kind: Kind, id_: str, *, as_json: bool) -> None:
    with connected() as backend:
        _print(backend.definition(kind.noun, id_), as_json=as_json)


def list_all(kind: Kind, *, as_json: bool) -> None:
    with connected() as backend:
        found = list(map(_with_whole_url, backend.definitions(kind.noun)))
    if as_json:
        print_json(found)
    elif found:
        columns = ["id", *(name for name in _COLUMNS if any(at.get(name) for at in found))]
        rows = ([at["id"], *(_cell(at.get(name)) for name in columns[1:])] for at in found)
        print_table([name.upper() for name in columns], rows)
    else:
        say(f"No {kind.plural} yet. Store one with: orchestrate {kind.noun} create")


def delete(kind: Kind, id_: str, *, as_json: bool) -> None:
    with connected() as backend:
        backend.delete_definition(kind.noun, id_)
    if as_json:
        print_json({"deleted": id_})
    else:
        say(f"Deleted the {kind.noun} {id_}.")


def apply_files(files: Sequence[Path], *, dry_run: bool, as_json: bool) -> None:
    parcel = _Parcel(files)
    documents = parcel.outgoing.documents()
    with parcel.delivered(with_archives=not dry_run) as backend:
        applied = backend.apply(documents, dry_run=dry_run)
    warnings = parcel.warn_of(applied.warnings)
    if as_json:
        print_json(applied.model_dump(mode="json") | {"warnings": warnings})
    else:
        say("\n".join(_difference(applied)))


def _difference(applied: Applied) -> Iterator[str]:
    for change in applied.changes:
        yield f"{'+' if change.action == 'create' else '~'} {change.kind} {change.id}"
        for at in change.fields:
            yield f"    {at.field}: {at.before or '(default)'} → {at.after or '(default)'}"
    if not applied.changes:
        yield f"Nothing to change: {counted(applied.unchanged, 'definition')} stored already."
        return
    made = sum(change.action == "create" for change in applied.changes)
    changed, rest = len(applied.changes) - made, f"{applied.unchanged:,} unchanged"
    if applied.dry_run:
        yield f"Would create {made:,} and update {changed:,}; {rest}. Nothing was stored."
    else:
        yield f"Created {made:,} and updated {changed:,}; {rest}."


def _print(shown: Shown, *, as_json: bool) -> None:
    fields = _with_whole_url(shown.fields)
    if as_json:
        print_json(fields)
        return
    say(as_yaml({name: value for name, value in fields.items() if value != []}).removesuffix("\n"))


def _cell(value: Any) -> str:
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value or "")
    text = one_line(text)
    return text if len(text) <= _CELL_CHARACTERS else f"{text[: _CELL_CHARACTERS - 1]}…"


def _with_whole_url(fields: dict[str, Any]) -> dict[str, Any]:
    """An inbound webhook's URL comes as a path. Locally, `serve` is taken to have its defaults."""
    if not str(fields.get("url")).startswith(PREFIX):
        return fields
    credentials = current_credentials()
    root = credentials.url if credentials else f"http://127.0.0.1:{DEFAULT_PORT}"
    return fields | {"url": root.strip().rstrip("/").removesuffix(PREFIX) + fields["url"]}
