"""Checks schedules, both the entries of `schedules` and those written on a task or a group."""

from orchestrate.formats.checking.drafts import Draft
from orchestrate.formats.parsing.nodes import Map, Node
from orchestrate.formats.parsing.report import Report
from orchestrate.model.definitions import Timing
from orchestrate.model.kinds import SCHEDULE
from orchestrate.rules.scheduling.timing import timing_errors, timing_warnings, type_of, zone_named


def check_schedules(drafts: list[Draft], report: Report) -> None:
    for draft in drafts:
        if draft.kind is SCHEDULE:
            timing = Timing.model_construct(**draft.values)
            draft.values |= _check_timing(timing, draft.source, draft.label, report)
        elif (inline := draft.values.get("schedule")) and (source := draft.source.get("schedule")):
            changes = _check_timing(inline, source, f"{draft.label}: schedule", report)
            draft.values["schedule"] = inline.model_copy(update=changes)


def _check_timing(timing: Timing, source: Node, label: str, report: Report) -> dict[str, object]:
    """Report the timing's faults, and return its inferred `type` and canonical `timezone`."""

    def place(key: str) -> Node:
        return source.pairs[key][0] if isinstance(source, Map) and key in source.pairs else source

    changes: dict[str, object] = {"type": type_of(timing)}
    if timing.timezone:
        try:
            changes["timezone"] = name = zone_named(timing.timezone)
        except ValueError as error:
            report.problem(place("timezone"), f"{label}: {error}")
            return {}
        timing = timing.model_copy(update={"timezone": name})
    if not _has_rejected_field(timing, source):
        for key, message in timing_errors(timing):
            report.problem(place(key), f"{label}: {message}")
        for key, message in timing_warnings(timing):
            report.warning(place(key), f"{label}: {message}")
    return changes


def _has_rejected_field(timing: Timing, source: Node) -> bool:
    """Return whether a field was invalid or misspelt, to avoid also reporting it as missing."""
    if not isinstance(source, Map):
        return False
    fields = {each.alias or name: name for name, each in Timing.model_fields.items()}
    return any(
        getattr(timing, fields[key]) is None if key in fields else key not in SCHEDULE.keys
        for key in filter(source.get, source.pairs)
    )
