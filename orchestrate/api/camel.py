"""The request types and the log pages that the camelCase routes share."""

from collections.abc import Iterable
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field
from pydantic.alias_generators import to_camel

from orchestrate.api.paging import page_of
from orchestrate.api.routing import Body
from orchestrate.model.agent_tasks import CamelPage, LogEntry, LogLevel


class CamelBody(Body):
    model_config = ConfigDict(alias_generator=to_camel)


def _check_serializable(value: Any) -> Any:
    """Refuse JSON that no reply could hold: half a surrogate pair, or very deep nesting."""
    from orchestrate.formats.parsing.posted import to_node  # reading needs none of the parsers
    from orchestrate.formats.parsing.report import Report, Unreadable

    try:
        to_node(value, "", report := Report())
    except Unreadable as error:
        raise ValueError(str(error).rstrip(".")) from None
    if report.problems:
        raise ValueError(str(report.problems[0]).rstrip("."))
    return value


AnyJson = Annotated[Any, AfterValidator(_check_serializable)]
JsonObject = Annotated[dict[str, Any], AfterValidator(_check_serializable)]
Percent = Annotated[float, Field(ge=0, le=100)]
Remark = Annotated[str, Field(max_length=2000)]
TaskId = Annotated[str, Field(min_length=1, max_length=64)]


def page_of_log(
    entries: Iterable[tuple[str, LogEntry]], level: LogLevel | None, limit: int
) -> CamelPage[LogEntry]:
    """Return a page of the entries: all of them, or those of `level`."""
    filtered = ((at, entry if level in (None, entry.level) else None) for at, entry in entries)
    return CamelPage[LogEntry].of(page_of(filtered, limit))
