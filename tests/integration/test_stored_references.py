"""What is checked when definitions are stored, and what when one of them is started."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from orchestrate.errors import InvalidWorkflow, WrongState
from orchestrate.formats.load import load_json
from orchestrate.formats.proposals import propose_apply, propose_create
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import AGENT, CONTAINER, TASK, WORKFLOW
from orchestrate.rules.catalog.editing import deletion
from orchestrate.rules.catalog.freezing import freeze

NOW = datetime(2026, 1, 1, tzinfo=UTC)
ONE, TWO = ({"id": id_, "image": "img:v2"} for id_ in ("one", "two"))
JOB = {"id": "job", "command": "true", "container": "img:v2"}
OTHER = {"id": "other", "command": "true"}
AMBIGUOUS = "2 containers have the image 'img:v2': 'one', 'two'"


def stored(**by_kind):
    """A catalogue of these definitions, unchecked, as an earlier version may have stored them."""

    def load(kind):
        definitions = map(kind.model.model_validate, by_kind.get(kind.plural, ()))
        return {at.id: replace(Entry.of(kind, at), revision=1) for at in definitions}

    return Catalog(load)


def started(catalog, task="job"):
    return freeze(catalog, catalog.find(TASK, task)).workflow


@pytest.mark.parametrize(
    ("named", "own", "kept", "meant"),
    [
        ("img:v2", [], [ONE], "one"),
        ("img:v2", [ONE], [], "one"),
        ("img:v2", [TWO], [ONE], "two"),
        ("img:v2", [ONE | {"image": "img:v3"}], [ONE, TWO], "two"),
        ("img", [], [{"id": "img-1", "image": "img:latest"}], "img-1"),
        ("img:latest", [{"id": "one", "image": "img"}], [], "one"),
        ("two", [{"id": "one", "image": "two"}], [TWO], "two"),
        ("two", [TWO], [{"id": "one", "image": "two"}], "two"),
    ],
)
def test_an_image_means_the_container_that_has_it_unless_it_is_an_id(named, own, kept, meant):
    document = {
        "containers": own,
        "agents": [{"id": "helper", "container": named}],
        "tasks": [JOB | {"container": named}],
    }
    workflow = load_json(document, catalog=stored(containers=kept)).workflow
    assert (workflow.tasks[0].container, workflow.agents[0].container) == (meant, meant)
    assert load_json(workflow.model_dump(mode="json", exclude_defaults=True)).workflow == workflow


def test_another_tag_is_a_bare_image():
    workflow = started(stored(containers=[ONE], tasks=[JOB | {"container": "img:v3"}]))
    assert [at.image for at in workflow.containers] == ["img:v3"]


@pytest.mark.parametrize(
    "use",
    [
        lambda: load_json({"containers": [ONE, TWO], "tasks": [JOB]}),
        lambda: load_json({"tasks": [JOB]}, catalog=stored(containers=[ONE, TWO])),
        lambda: propose_create(TASK, JOB)(stored(containers=[ONE, TWO])),
        lambda: propose_create(AGENT, JOB)(stored(containers=[ONE, TWO])),
        lambda: propose_create(WORKFLOW, {"id": "w", "tasks": [JOB]})(
            stored(containers=[ONE, TWO])
        ),
        lambda: propose_apply([{"containers": [TWO], "tasks": [JOB]}])(stored(containers=[ONE])),
        lambda: started(stored(containers=[ONE, TWO], tasks=[JOB])),
        lambda: load_json(
            {"tasks": [{"id": "a", "prompt": "Hi"}]},
            catalog=stored(containers=[ONE, TWO], agents=[JOB]),
        ),
    ],
)
def test_an_image_that_two_containers_have_is_refused(use):
    with pytest.raises(InvalidWorkflow, match=AMBIGUOUS):
        use()


def test_such_an_image_does_not_matter_in_an_agent_that_takes_no_task():
    catalog = stored(containers=[ONE, TWO], agents=[JOB, OTHER | {"skills": ["sql"]}])
    workflow = load_json(
        {"tasks": [{"id": "a", "prompt": "Hi", "agent": "other"}]}, catalog=catalog
    ).workflow
    assert load_json(workflow.model_dump(mode="json", exclude_defaults=True)).workflow == workflow


def test_a_container_is_in_use_by_whatever_its_image_binds():
    catalog = stored(containers=[ONE], tasks=[JOB])
    with pytest.raises(WrongState, match="in use by task 'job'"):
        deletion(catalog, catalog.find(CONTAINER, "one"), NOW)
    self_contained = {"id": "w", "containers": [TWO], "tasks": [JOB]}
    for catalog in (
        stored(containers=[ONE, TWO], tasks=[JOB]),
        stored(containers=[ONE], workflows=[self_contained]),
    ):
        assert deletion(catalog, catalog.find(CONTAINER, "one"), NOW).id == "one"


MILLION = [
    {
        "id": id_,
        "task_type": "foreach",
        "foreach_items": ["x"] * 1000,
        "foreach_template_task_id": to,
    }
    for id_, to in (("job", "inner"), ("inner", "work"))
] + [OTHER | {"id": "work"}]


def test_too_many_steps_are_refused_when_they_are_stored():
    with pytest.raises(InvalidWorkflow, match="1,001,001 steps"):
        propose_apply([{"tasks": MILLION}])(stored())


@pytest.mark.parametrize(
    ("definitions", "says"),
    [
        ({"tasks": MILLION}, "1,001,001 steps"),
        ({"containers": [ONE, TWO], "tasks": [JOB]}, AMBIGUOUS),
        ({"containers": [ONE], "tasks": [JOB | {"tools": ["git"]}]}, "'one' does not declare"),
    ],
)
def test_a_stored_task_that_cannot_start_holds_up_no_other(definitions, says):
    catalog = stored(**definitions)
    assert [entry.id for entry in propose_create(TASK, OTHER)(catalog).entries] == ["other"]
    with pytest.raises(InvalidWorkflow, match=says):
        started(catalog)
