"""Reads `sensitive`, and keeps the values of those keys out of stored definitions."""

from collections.abc import Collection, Iterable

from orchestrate.formats.checking.typed import read_typed
from orchestrate.formats.parsing.nodes import Map, Node, is_empty, one_or_many, quoted
from orchestrate.formats.parsing.report import Report
from orchestrate.model.definitions import Workflow


def sensitive_keys(sections: list[Node], inputs: list[Node], report: Report) -> tuple[str, ...]:
    """Return the input keys listed under `sensitive`, and report likely misspellings."""
    declared = [name for at in inputs if isinstance(at, Map) for name in at.pairs]
    keys: list[str] = []
    for node in (entry for section in sections for entry in one_or_many(section)):
        for key in read_typed(Workflow, "sensitive", node, "sensitive", report) or ():
            # A misspelt key would leave the real input stored unencrypted.
            if key not in declared and (hint := report.suggest(key, declared)):
                report.problem(node, f"sensitive names {quoted(key)}, which is no input.{hint}")
            keys.append(key)
    return tuple(dict.fromkeys(keys))


def refuse_sensitive(keys: Collection[str], inputs: Iterable[Node | None], report: Report) -> None:
    """Report each sensitive input that has a value in a definition about to be stored."""
    for section in (at for at in inputs if isinstance(at, Map)):
        for name, (key, value) in section.pairs.items():
            if name in keys and not is_empty(value):
                report.problem(
                    key,
                    f"input {quoted(name)} is sensitive, and this would store its value "
                    "unencrypted. Give it when a run starts, or make it a container's secret.",
                )
