"""From values to a workflow: fields, shorthands, merging, and posted documents."""

import json
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrate.errors import InvalidWorkflow
from orchestrate.formats.checking.keys import LISTS, PARTS
from orchestrate.formats.load import load_files, load_json
from orchestrate.model.definitions import Workflow


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def survives_posting(workflow):
    dumped = workflow.model_dump(mode="json", exclude_defaults=True)
    return load_json(dumped).workflow == workflow == Workflow.model_validate(dumped)


def load(*texts, **options):
    paths = [Path(f"w{number}.yaml") for number in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_text(text)
    loaded = load_files(paths, **options)
    assert survives_posting(loaded.workflow)
    return loaded


def problems(*texts, **options):
    with pytest.raises(InvalidWorkflow) as refusal:
        load(*texts, **options)
    return refusal.value.problems


def tasks(*entries, rest=""):
    """One task a line from line 2, after which come the sound tasks `y` and `z`."""
    lines = (*entries, "id: y, command: x", "id: z, command: x")
    return "tasks:\n" + "".join(f"- {{{line}}}\n" for line in lines) + rest


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ("comand: x", "unknown field 'comand'. Did you mean 'command'?"),
        ("command: echo a, qq", "in quotes"),
        ("command: x, children: [y]", "field of a group"),
        ("command: x, input: {k: v}", "belongs to the workflow"),
        ("command: {a: b}", "command cannot be a map"),
        ("command: [a, [b]]", "command[1] cannot be a list"),
        ("command: ''", "write a shell command"),
        ('command: "\\0"', "NUL"),
        ("name: nothing to do", "Add a command"),
        ("condition: 'true', prompt: hello", "No agent can take 'a'"),
        ("prompt: hello, agent: writer", "there is no agent 'writer'"),
        ("command: x, retry: 3", "write a map with any of attempts"),
        ("command: x, retry: {attempts: 0}", "write 1 or more"),
        ("command: x, retry: {atempts: 2}", "Did you mean 'attempts'?"),
        ("command: x, retry: {backoff: slow}", "exponential, fixed"),
        ("command: x, timeout: soon", "250ms"),
        ("command: x, timeout: 0", "more than 0"),
        ("command: x, priority: 11", "1 to 10"),
        ("command: x, allow_failure: maybe", "true or false"),
        ("command: x, trigger_rule: never", "'all_success'"),
        ("command: x, metadata: [a]", "write a map"),
        ("command: x, next_task: zz", "Did you mean 'z'?"),
        ("command: x, next_task: [y, z]", "write one id"),
        ("command: x, next_task: {child_id: y, kind: GROUP}", "names task 'y'"),
        ("command: x, next_task: {child_id: y, kind: job}", "write task or group"),
        ("command: x, next_task: {kind: task}", "must name one item"),
        ("command: x, next_task: a", "DependencyCycleException"),
        ("command: x, depends_on: [{id: y, type: loose}]", "'ordering'"),
        ("command: x, group_id: y", "Name a group"),
        ("command: x, group_id: my group", "letters, digits"),
        ("command: x, container: my image", "image reference"),
        ("command: x, max_concurrency: 2", "for a foreach or a group"),
        ("command: x, prompt: p, prompt_file: p.md", "Keep one"),
        ("task_type: loop", "'foreach'"),
        ("task_type: goto", "needs goto_target_task_id"),
        ("task_type: standard, command: x, max_turns: 2", "but task_type is standard"),
        ("condition: 'true', goto_target_task_id: y", "condition makes it a condition"),
        ("conditon: 'true', true_next_task_id: y", "Did you mean 'condition'?"),
        ("goto_target: y", "Did you mean 'goto_target_task_id'?"),
        ("condition: 1 +", "condition of 'a'"),
        ("true_next_task_id: y", "needs condition"),
        ("foreach_items: [p]", "needs foreach_template_task_id"),
        ("foreach_template_task_id: y", "needs foreach_items or foreach_from"),
        ("foreach_template_task_id: y, foreach_items: p", "write a list"),
        ("foreach_template_task_id: y, foreach_items: [], foreach_from: result", "Keep one"),
        ("foreach_template_task_id: y, foreach_items: [], command: x", "Move it to the template"),
        ("foreach_template_task_id: ghost, foreach_items: []", "no task or group"),
    ],
)
def test_one_fault_of_a_task_is_one_problem(fields, words):
    (problem,) = problems(tasks(f"id: a, {fields}"))
    assert (problem.file, problem.line) == ("w0.yaml", 2)
    assert words in problem.message
    assert "a" in problem.message.replace("'", " ").split()


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        ("start: zz", "Did you mean 'z'?"),
        ("budget: {usd: lots}", "budget: usd"),
        ("gruops: [{id: g}]\nstart: g", "Did you mean 'groups'?"),
        ("groups: {g: {children: [y]}}\nstart: g", "write a list"),
        ("groups: [{children: [y]}]", "no id"),
        ("groups: [{id: my group, children: [y]}]\nstart: my group", "letters, digits"),
        ("groups: [{id: y, children: [z]}]", "line 4) shares it with the task at w0.yaml, line 2"),
        ("groups: [{id: g, children: [y, y]}]", "twice a child"),
        ("groups: [{id: g, children: [y]}, {id: h, children: y}]", "both group 'g'"),
        ("containers: [{id: c, env: {ORCHESTRATE_X: 1}}]", "reserved"),
        ("containers: [{id: c, env: {1A: 1}}]", "no digit first"),
        ("containers: [{id: c, env: {A: [1]}}]", "env.A cannot be a list"),
        ("containers: [{id: c, network_policy: {allow: ['http://h/']}}]", "no scheme"),
        ("containers: [{id: c, secrets: [a-b]}]", "name a variable"),
        ("input: [a]", "write a map"),
    ],
)
def test_one_fault_elsewhere_is_one_problem(rest, words):
    (problem,) = problems(tasks(rest=rest))
    assert problem.line == 4
    assert words in problem.message


def test_a_typo_repeated_many_times_is_still_one_problem_each():
    assert len(problems(tasks(*(f"id: t{n}, comand: x" for n in range(2000))))) == 2000


def test_all_problems_come_together_in_order():
    found = problems(
        tasks(
            "id: a, command: x, next_task: b, timeout: soon",
            "id: b, command: x, next_task: a, prompt: '{{ steps.ghost.result }}'",
            "condition: 1 +",
            rest="name: one\ninput: {k: 1, same: 2}",
        ),
        "name: two\ninput:\n  k: true\n  same: 2\n---\nid: c\ncommand: x\nretry:\n  delay: x\n",
        start="nowhere",
    )
    assert [(problem.file, problem.line) for problem in found] == [
        *(("w0.yaml", line) for line in (2, 2, 3, 4, 4)),
        *(("w1.yaml", line) for line in (1, 3, 9)),
        (None, None),
    ]


def test_files_and_documents_merge():
    loaded = load(
        "start: a\ngroups: [{id: g, type: PARALLEL, children: [{child_id: a, kind: Task}]}]",
        "id: a\ncommand: true\n---\nname: Tidy up, Zoë!\ncommand: x\ndepends_on: a\n",
        start="g",
    )
    assert (loaded.workflow.name, loaded.workflow.start) == ("w0", "g")
    assert list(loaded.workflow.items) == ["a", "tidy-up-zoë", "g"]
    assert loaded.workflow.tasks[0].command == "true"


@pytest.mark.parametrize(
    ("first", "rest", "next_task"),
    [
        ("command: x", "", "b"),
        ("command: x, next_task: b", "", "b"),
        ("condition: 'true', false_next_task_id: b", "", None),
        ("goto_target_task_id: b, next_task: z", "", "z"),
        ("command: x", "groups: [{id: g, children: [a, b]}]", None),
        ("command: x", "groups: [{id: g, type: parallel, children: [a, b]}]", "b"),
    ],
)
def test_previous_makes_the_link_unless_it_is_there(first, rest, next_task):
    text = tasks(f"id: a, {first}", "id: b, command: x, previous_task: a", rest=rest)
    assert load(text).workflow.tasks[0].next_task == next_task


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        ("next_task: z", "", "followed by 'z' instead"),
        ("", "previous_task: a", "followed by 'b' instead"),
        ("", "next_task: c", "it is task 'b' that leads here"),
        ("next_task: cc", "", "Did you mean 'c'?"),
    ],
)
def test_previous_that_is_contradicted(first, second, words):
    (problem,) = problems(
        tasks(
            f"id: a, command: x, {first}",
            f"id: b, command: x, {second}",
            "id: c, command: x, previous_task: a",
        )
    )
    assert words in problem.message


def test_group_id_appends_and_creates():
    loaded = load(
        tasks(
            "id: a, command: x, group_id: g",
            "id: b, command: x, group_id: g",
            "id: c, command: x, group_id: new",
            "id: d, command: x, group_id: new, previous_task: c",
            rest="groups: [{id: g, children: [b, y], next: new}]",
        )
    )
    groups = [(group.id, group.children) for group in loaded.workflow.groups]
    assert groups == [("g", ("b", "y", "a")), ("new", ("c", "d"))]
    assert [warning.line for warning in loaded.warnings] == [4]


def test_an_image_becomes_a_container():
    names = ["builder", "python:3.13", "python/3.13", "python:3.13", "alpine"]
    entries = (f"id: t{n}, command: x, container: {name}" for n, name in enumerate(names))
    defined = "containers: [{id: builder, image: golang:1.25, env: {DEBUG: no}}]"
    workflow = load(tasks(*entries, rest=defined)).workflow
    images = {container.id: container.image for container in workflow.containers}
    assert [images[task.container] for task in workflow.tasks[:5]] == ["golang:1.25", *names[1:]]
    assert len(workflow.containers) == 4
    assert workflow.containers[0].env == {"DEBUG": "no"}
    (problem,) = problems(tasks("id: a, command: x, container: bilder", rest=defined))
    assert "Did you mean 'builder'?" in problem.message


def test_a_level_below_the_estimate_is_a_warning():
    text = tasks("id: a, command: x, resolve_time_estimate: 45, complexity_level: low")
    (warning,) = load(text).warnings
    assert "Low is raised to Middle" in warning.message


def test_every_field_survives_posting():
    load(
        tasks(
            "id: a, command: [x, 1], before_run: b, after_run: [c], timeout: 1.5m, priority: low, "
            "retry: {max_retries: 0, backoff: 250ms, delay: 0, jitter: FULL}, allow_failure: yes, "
            "escalation: {reason: ''}, metadata: {v: 3.10, n: null, t: 'null', '<<': {}}, "
            "resolve_time_estimate: Unbounded, prompt: 'null', name: '', "
            "depends_on: [{id: z, type: Ordering}], trigger_rule: ALL_DONE",
            "id: b, foreach_items: [], foreach_template_task_id: y, max_concurrency: 2, prompt: p",
            "id: c, goto_target_task_id: a, goto_prompt: again, max_turns: 10",
        )
    )


@pytest.mark.parametrize(
    ("extra", "beginning"),
    [
        ({"retry": 3}, "tasks[0].retry: task 'a'"),
        ({"depends_on": ["ghost"]}, "tasks[0].depends_on[0]: "),
        ({"prompt_file": "p.md"}, "tasks[0].prompt_file: "),
        ({"prompt": "\ud83d"}, "tasks[0].prompt: "),
        ({"metadata": {"n": float("inf")}}, "tasks[0].metadata.n: "),
    ],
)
def test_a_posted_problem_names_a_path(extra, beginning):
    Path("p.md").write_text("never read")
    with pytest.raises(InvalidWorkflow) as refusal:
        load_json({"tasks": [{"id": "a", "command": "x", **extra}]})
    (problem,) = refusal.value.problems
    assert (problem.file, problem.line) == (None, None)
    assert problem.message.startswith(beginning)


def test_posted_files_are_refused_and_posted_inputs_checked():
    document = {"tasks": [{"id": "a", "command": "x"}], "input": {"n": 1}}
    assert load_json(document, inputs={"n": 0.5, "m": [1]}).input == {"n": 0.5, "m": [1]}
    with pytest.raises(InvalidWorkflow, match="must be a number"):
        load_json(document, inputs={"n": True})
    with pytest.raises(InvalidWorkflow, match="files works only in a workflow file"):
        load_json(document | {"files": "."})


IDS = st.sampled_from(["a", "b", "g"])
KEYS = st.sampled_from(
    sorted({key for kind in (*LISTS.values(), *PARTS.values()) for key in kind.keys})
)
WORDS = st.sampled_from(["", "null", "goto", "parallel", "5s", "{{ result }}", "\ud800", "a\0"])
VALUES = IDS | st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | IDS | WORDS | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(KEYS | st.sampled_from(["child_id", "kind", "<<"]), inner, max_size=3)
    ),
    max_leaves=4,
)


def entries(key, **base):
    fields = st.dictionaries(st.sampled_from(list(LISTS[key].keys)), VALUES, max_size=2)
    entry = st.builds(lambda name, extra: {"id": name, **base, **extra}, IDS, fields)
    return st.lists(entry, min_size=1, max_size=2, unique_by=lambda each: str(each["id"]))


DOCUMENTS = VALUES | st.fixed_dictionaries(
    {"tasks": entries("tasks", command="x")},
    optional={
        "groups": entries("groups"),
        "containers": entries("containers"),
        **dict.fromkeys(["name", "start", "input"], VALUES),
    },
)
FRAGMENTS = [*"[]{},:?-#|>!'\"\\\t\n é%", "&a ", "*a", "<<: ", ": ", "- ", "---\n", "\\ud83d", "id"]


def loads_or_is_refused(loader, source):
    try:
        workflow = loader(source).workflow
    except InvalidWorkflow as refusal:
        assert refusal.problems
        str(refusal).encode()
    else:
        assert survives_posting(workflow)


@settings(max_examples=250)
@given(DOCUMENTS)
def test_any_document_loads_or_is_refused(document):
    loads_or_is_refused(load_json, document)
    Path("w.yaml").write_text("# read as YAML\n" + json.dumps(document))
    loads_or_is_refused(load_files, [Path("w.yaml")])


@settings(max_examples=250)
@given(
    st.binary(max_size=20)
    | st.lists(st.sampled_from(FRAGMENTS)).map(lambda bits: f"command: {''.join(bits)}".encode())
)
def test_any_bytes_load_or_are_refused(content):
    Path("w.yaml").write_bytes(content)
    loads_or_is_refused(load_files, [Path("w.yaml")])
