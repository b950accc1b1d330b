"""Finds the manifests in files and folders, and follows their references to one another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from orchestrate.formats.orloj.fields import Field
from orchestrate.formats.parsing.nodes import Map, Node, located, quoted
from orchestrate.formats.parsing.report import Report, Unreadable
from orchestrate.formats.parsing.syntax import parse
from orchestrate.formats.parsing.text import printable, read_text
from orchestrate.model import limits
from orchestrate.model.definitions import Tag

KINDS = ("Task", "AgentSystem", "Agent", "ModelEndpoint", "TaskSchedule", "TaskWebhook")
_SUFFIXES = (".yaml", ".yml", ".json")


@dataclass(frozen=True)
class Manifest:
    name: str
    root: Field

    @property
    def spec(self) -> Field:
        return self.root["spec"]

    def leave_out(self, why: str) -> None:
        """Warn once that the whole manifest is not imported, instead of once for each field."""
        self.root.taken.add(())
        self.root.warn(f"is not carried over: {why}")


class Manifests:
    """The manifests of some files, by kind and name."""

    def __init__(self, files: Sequence[Path], report: Report) -> None:
        self._report = report
        self._kinds: dict[str, dict[str, Manifest]] = {kind: {} for kind in KINDS}
        for file in files:
            name = printable(file)
            try:
                for node in parse(read_text(file, limits.FILE_BYTES, "Split it."), name, report):
                    self._add(node)
            except Unreadable as error:
                report.unreadable(name, error)

    def of(self, kind: str) -> list[Manifest]:
        return list(self._kinds[kind].values())

    def named(self, kind: str, reference: Field) -> Manifest | None:
        """Return the manifest that `reference` names.

        Only then is the reference marked as imported.
        """
        if manifest := self._kinds[kind].get(reference.peek().rpartition("/")[2]):
            reference.text()
        return manifest

    def required(self, kind: str, reference: Field, holder: Manifest) -> Manifest | None:
        """Return the manifest that `reference` names, or report that there is none."""
        if not (manifest := self.named(kind, reference)) and not self._report.partial:
            hint = self._report.suggest(reference.peek(), self._kinds[kind])
            self._report.problem(
                reference.node or holder.root.node,
                f"{reference.subject} must name a manifest of kind {kind}, and none is "
                f"{quoted(reference.peek())}.{hint or ' Add its file to the command.'}",
            )
        return manifest

    def warn_about_unused(self) -> None:
        """Warn about every manifest and field that was not imported."""
        for manifest in (each for kind in KINDS for each in self.of(kind)):
            if not manifest.root.taken and ("spec",) not in manifest.root.opened:
                manifest.leave_out("nothing uses it.")
            manifest.root["apiVersion"].text()
            manifest.root["kind"].text()
            manifest.root["metadata"]["name"].text()
            manifest.root["metadata"]["namespace"].take_if("default")
            for field in manifest.root.unread():
                field.warn("is not carried over.")

    def _add(self, node: Node) -> None:
        root = Field(node, self._report)
        if not (isinstance(node, Map) and root["apiVersion"].peek().startswith("orloj.dev/")):
            self._report.warning(node, "this is not an Orloj manifest, and is not carried over.")
            return
        kind, name = root["kind"].peek(), root["metadata"]["name"].peek()
        manifest = Manifest(name, Field(node, self._report, f"{kind} {quoted(name)}"))
        known = next((each for each in KINDS if each.lower() == kind.lower()), None)
        if known is None:
            manifest.leave_out(f"only these kinds are: {', '.join(KINDS)}.")
        elif not name:
            self._report.problem(node, f"this {kind} has no metadata.name. Give it one.")
        elif (first := self._kinds[known].setdefault(name, manifest)) is not manifest:
            assert first.root.node
            manifest.root.refuse(f"is also at {located(first.root.node)}. Import them apart.")
        else:
            # The name becomes an id, so validate it as one, without marking it as imported.
            replace(manifest.root, taken=set())["metadata"]["name"].validated(Tag, "id")


def files_in(paths: Sequence[Path]) -> list[Path]:
    """Return the given files, and the visible YAML and JSON files in the given folders."""
    return list({file.resolve(): file for path in paths for file in _files_under(path)}.values())


def _files_under(path: Path) -> Iterator[Path]:
    if not path.is_dir():
        yield path
        return
    for file in sorted(path.rglob("*")):
        hidden = any(part.startswith(".") for part in file.relative_to(path).parts)
        if file.suffix.lower() in _SUFFIXES and file.is_file() and not hidden:
            yield file
