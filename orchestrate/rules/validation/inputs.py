"""Find expressions that read an input which nothing will supply."""

from collections.abc import Collection, Iterable, Iterator

from orchestrate.model.definitions import Group, Schedule, Task, Webhook
from orchestrate.rules.text.nearest import Hints, is_misspelling
from orchestrate.rules.text.placeholders import expressions_of
from orchestrate.rules.validation.faults import Fault

UNDECLARED = "which the workflow does not declare."
"""The words by which a warning of an unknown input can be told from others."""


def unknown_inputs(
    items: Iterable[Task | Group], names: Collection[str], triggers: Iterable[Schedule | Webhook]
) -> Iterator[Fault]:
    """Yield a fault for each input that the items read, and that is not among `names`.

    An input is also known if one of the `triggers` supplies it, or if any item tests for it with
    `has()`. A webhook's payload may bring any name, so then only a misspelling counts.
    """
    written = [(item, field, read) for item in items for field, read in expressions_of(item)]
    known, any_name = set(names), False
    for trigger in triggers:
        known.update(trigger.input)
        if isinstance(trigger, Webhook) and not trigger.url:
            known.update(filter(None, [trigger.input_key]))
            any_name |= trigger.input_key is None
    tested = {key for *_, expression in written for key in expression.tested_inputs}
    hints = Hints()
    for item, field, expression in written:
        for key in sorted(expression.inputs - known - tested):
            if any_name and not any(is_misspelling(key, name) for name in known):
                continue
            remedy = hints.suggest(key, known) or " Add it under 'input', or give it with --input."
            yield Fault(
                item.id,
                field,
                f"{field} of '{item.id}': `{expression.source.strip()[:200]}` reads the input "
                f"'{key[:130]}', {UNDECLARED}{remedy}",
            )
