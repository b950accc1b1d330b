"""What is checked when definitions are stored, and what when one of them is started."""

from dataclasses import replace
from datetime import UTC, datetime

import pytest

from orchestrate.errors import InvalidWorkflow, WrongState
from orchestrate.formats.load import load_json
from orchestrate.formats.proposals import propose_apply, propose_create
from orchestrate.model.catalog import Catalog, Entry
from orchestrate.model.kinds import AGENT, CONTAINER, TASK, WORKFLOW
from orchestrate.rules.assignment.containers import placements
from orchestrate.rules.attempts.plans import forbidden_fields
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


def checked_in(container):
    return OTHER | {"verify": {"command": "true", "container": container}}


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


@pytest.mark.parametrize("named", ["img", "img:latest"])
@pytest.mark.parametrize("user", ["task", "agent"])
def test_a_task_whose_container_is_named_by_its_image_may_ask_for_any_tool(named, user):
    parts = {
        "task": {"id": "job", "agent": "helper", "prompt": "Hi", "tools": ["git"]},
        "agent": {"id": "helper", "command": "cat"},
    }
    parts[user]["container"] = named
    catalog = stored(
        containers=[{"id": "one", "image": "img"}], agents=[parts["agent"]], tasks=[parts["task"]]
    )
    workflow = started(catalog)
    assert [container.id for *_, container in placements(workflow, workflow.tasks)] == ["one"]
    posted = load_json(workflow.model_dump(mode="json", exclude_defaults=True)).workflow
    assert (posted.tasks, posted.agents) == (workflow.tasks, workflow.agents)


def test_a_verifier_s_container_is_named_as_a_task_s_is():
    def image_of(name):
        workflow = load_json(
            {"tasks": [checked_in(name)]}, catalog=stored(containers=[ONE])
        ).workflow
        [container] = workflow.containers
        assert workflow.tasks[0].verify.container == container.id
        return container.image, container.id == "one"

    assert image_of("one") == image_of("img:v2") == ("img:v2", True)
    assert image_of("img:v3") == ("img:v3", False)
    with pytest.raises(InvalidWorkflow, match=r"there is no container 'absent'"):
        image_of("absent")


def test_a_plan_s_verifier_gets_no_image_of_the_plan_s_choosing():
    plan = {"tasks": [{"id": "a", "prompt": "Hi", "verify": {"container": "img:v3"}}]}
    [fault] = forbidden_fields(plan, started(stored(containers=[ONE], tasks=[JOB])))
    assert "only the containers that are defined" in fault


def test_another_tag_is_a_bare_image():
    workflow = started(stored(containers=[ONE], tasks=[JOB | {"container": "img:v3"}]))
    assert [at.image for at in workflow.containers] == ["img:v3"]


@pytest.mark.parametrize(
    "use",
    [
        lambda: load_json({"containers": [ONE, TWO], "tasks": [JOB]}),
        lambda: load_json({"tasks": [JOB]}, catalog=stored(containers=[ONE, TWO])),
        lambda: load_json({"containers": [ONE, TWO], "tasks": [checked_in("img:v2")]}),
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
        (
            {"containers": [ONE], "tasks": [JOB | {"container": "one", "tools": ["git"]}]},
            "'one' does not declare",
        ),
    ],
)
def test_a_stored_task_that_cannot_start_holds_up_no_other(definitions, says):
    catalog = stored(**definitions)
    assert [entry.id for entry in propose_create(TASK, OTHER)(catalog).entries] == ["other"]
    with pytest.raises(InvalidWorkflow, match=says):
        started(catalog)
