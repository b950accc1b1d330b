"""What one step hands to the next: manifests of artifacts, by the folder that each goes in.

A step with work hands on its own. One without notes what it relays, so that nobody reads far back.
"""

from collections.abc import Iterable

from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import Step, Value
from orchestrate.rules.text.results import to_json

Handover = dict[str, str]


def passed_on(run: RunContext, steps: Iterable[Step | None]) -> Handover:
    """Of two for one folder, the later holds."""
    handover: Handover = {}
    for step in filter(None, steps):
        if step.relayed:
            handover |= run.data(step.relayed)
        elif step.artifacts:
            handover[step.task] = step.artifacts
    return handover


def made_by(run: RunContext, steps: Iterable[Step | None]) -> Handover:
    """Not what a condition or a goto among them only passed along."""
    return passed_on(run, (step for step in steps if step and not step.traits.only_relays))


def under_index(handover: Handover, index: int) -> Handover:
    """A foreach's items share their tasks' ids, so each gets a folder inside the task's."""
    places = ((folder.partition("/"), manifest) for folder, manifest in handover.items())
    return {f"{task}/{index}{slash}{rest}": manifest for (task, slash, rest), manifest in places}


def stored(run: RunContext, handover: Handover) -> Value | None:
    return run.values.put(to_json(handover)) if handover else None
