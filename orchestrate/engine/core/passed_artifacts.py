"""Work out which artifacts a step passes to the next, as a map from folder to manifest.

A step with work passes on its own artifacts. A step without work stores those that it relays, so
that no later step has to search far back.
"""

from collections.abc import Iterable

from orchestrate.engine.core.run_context import RunContext
from orchestrate.model.records import Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.text.results import to_json

ArtifactMap = dict[str, str]


def passed_on(run: RunContext, steps: Iterable[Step | None]) -> ArtifactMap:
    """Return the artifacts that these steps pass on. If two use one folder, the later wins."""
    artifacts: ArtifactMap = {}
    for step in filter(None, steps):
        if step.relayed:
            artifacts |= run.data(step.relayed)
        elif step.artifacts and step.state not in (StepState.FAILED, StepState.CANCELLED):
            artifacts[step.task] = step.artifacts
    return artifacts


def made_by(run: RunContext, steps: Iterable[Step | None]) -> ArtifactMap:
    """Return the artifacts that these steps made, without those that a decision only relayed."""
    return passed_on(run, (step for step in steps if step and not step.traits.only_relays))


def under_index(artifacts: ArtifactMap, index: int) -> ArtifactMap:
    """Move each folder to `TASK/INDEX`, because the items of a foreach share their tasks' ids."""
    places = ((folder.partition("/"), manifest) for folder, manifest in artifacts.items())
    return {f"{task}/{index}{slash}{rest}": manifest for (task, slash, rest), manifest in places}


def store_artifact_map(run: RunContext, artifacts: ArtifactMap) -> Value | None:
    """Store the map as a value of the run and return that, or None if the map is empty."""
    return run.values.put(to_json(artifacts)) if artifacts else None
