"""Generated workflows run on the real engine as the model says they should.

SIMULATION_EXAMPLES=2000 pytest tests/simulation/test_flow.py --timeout=0 looks further.
"""

import json
import os
from collections import Counter

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from orchestrate.errors import InvalidWorkflow
from tests.simulation.comparison import compare
from tests.simulation.features import features_of
from tests.simulation.shrinking import shrink
from tests.simulation.workflows import generate
from tests.simulation.world import Late, Once, Twice

EXAMPLES = int(os.environ.get("SIMULATION_EXAMPLES", "80"))

FEATURES = """
a chain; a join; a completed run; a failed run; a start; a start in a group
a sequential group; a parallel group; a nested group; an empty group; a child held back
a pointer into a group; a pointer out of a group; a group entered from the side
a condition with work; a condition without work; one branch; two branches
a condition on turn; a condition on item; a condition that cannot be evaluated
a loop; nested loops; parallel loops; a shared turn; a new turn that waits; a group begun again
a jump forward; a jump over items; a jump that outlasts a turn; a goto_prompt
a goto back across groups; a goto forward across groups; gotos that lead round to one another
max_turns fails; max_turns, then next_task; a loop in a foreach item
foreach_items; foreach_from; an empty foreach; a foreach that cannot be evaluated
a sequential foreach; a parallel foreach; an item held back; items skipped after a failure
a task as template; a group as template; a foreach as template
all_success met; all_success not met; none_failed met; none_failed not met; all_done met
always met; an ordering dependency; a dependency across a template
a retry that succeeds; retries that run out; an allowed failure
skipped after a failure; a clean-up after a failure; none_failed after a failure further up
"""


def check(seed, size, delivery):
    def fails(document):
        try:
            compare(document, seed=seed, delivery=delivery)
        except InvalidWorkflow:
            return False
        except AssertionError:
            return True
        return False

    document = generate(seed, size)
    try:
        return compare(document, seed=seed, delivery=delivery)
    except AssertionError as error:
        error.add_note(f"The smallest that fails too: {json.dumps(shrink(document, fails))}")
        raise


@pytest.mark.parametrize("delivery", [Once, Twice, Late])
@settings(max_examples=EXAMPLES, phases=[Phase.generate], report_multiple_bugs=False)
@given(seed=st.integers(0, 2**32), size=st.integers(4, 24))
def test_the_engine_agrees_with_the_model(delivery, seed, size):
    check(seed, size, delivery)


def test_the_generated_workflows_exercise_every_feature():
    """On fixed seeds, so that a rare feature does not come and go with Hypothesis's choice."""
    models = [check(seed, 8 + seed % 17, Once) for seed in range(150)]
    counts = Counter(name for model in models for name in features_of(model))
    print(*(f"{count:4} {name}" for name, count in counts.most_common()), sep="\n")
    wanted = {name for line in FEATURES.strip().splitlines() for name in line.split("; ")}
    assert wanted - counts.keys() == set()
    steps = [step for model in models for step in model.steps.values()]
    assert sum(step.state != "skipped" for step in steps) > 10 * len(models)
