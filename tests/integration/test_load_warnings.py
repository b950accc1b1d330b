"""Mistakes that leave a workflow valid, and text that was damaged by copying."""

import json
import re
from pathlib import Path

import pytest

from orchestrate.errors import InvalidWorkflow
from orchestrate.formats.load import load_files, load_json, load_text
from orchestrate.model.catalog import Catalog
from orchestrate.model.states import EVENT_TYPES
from orchestrate.rules.text.placeholders import pieces_of

REPOSITORY = Path(__file__).parents[2]
NBSP = "\N{NO-BREAK SPACE}"


def load(text, **inputs):
    return load_text(text, start=None, inputs=inputs, catalog=Catalog())


def warnings_of(task, given=None, **rest):
    """The warnings for a task `b` that follows `a`, in a workflow with the input `bug`."""
    tasks = [{"id": "a", "command": "x"}, {"id": "b", "command": "cat", "depends_on": "a"} | task]
    document = {"input": {"bug": 7}, "tasks": tasks} | rest
    return [warning.message for warning in load_json(document, inputs=given or {}).warnings]


@pytest.mark.parametrize(
    ("typed", "advice"),
    [
        ("{{ has(input.branch) ? input.branch : 'main' }}", "must start with one of input"),
        ("{{ size(result) }}", "turn > 0 ? (size(result))"),
        ("{{ len(result.files) }}", "must start with"),
        ("{{ !input.bug }}", "must start with"),
        ("{{ 'Bug ' + string(input['bug']) }}", "must start with"),
        ("{{ {'n': turn} }}", "must start with"),
        ("{{ [1, 2].map(n, n + turn) }}", "must start with"),
        ("{{ 'a' if input.bug else 'b' }}", "Write it in CEL"),
        ("{{ inputs.bug }}", "`{{ input.bug }}`"),
        ("{{ inputs.other }}", "`{{ input.other }}`"),
        ("{{Input.bug}}", "`{{ input.bug }}`"),
        ("{{ .input.bug }}", "`{{ input.bug }}`"),
        ("{{ bug }}", "`{{ input.bug }}`"),
        ("{{ step.a.result }}", "`{{ steps.a.result }}`"),
        ("{{ tasks.a.result }}", "`{{ steps.a.result }}`"),
        ("{{ a.result }}", "`{{ steps.a.result }}`"),
        ("{{ reslut.score }}", "`{{ result.score }}`"),
        ("{input.bug}", "`{{ input.bug }}`"),
    ],
)
def test_braces_that_stay_as_typed(typed, advice):
    [warning] = warnings_of({"prompt": f"{{{{ input.bug }}}}: see {typed}."})
    assert f"`{typed}` in prompt stays as typed" in warning
    assert advice in warning


def test_the_advised_placeholder_has_the_value_that_was_meant():
    [warning] = warnings_of({"prompt": "{{ has(input.branch) ? input.branch : 'main' }}"})
    _, advised, _ = pieces_of(warning.rpartition("Write ")[2])
    assert advised.evaluate({"input": {}, "turn": 1}) == "main"
    assert advised.evaluate({"input": {"branch": [1]}, "turn": 2}) == [1]


@pytest.mark.parametrize("field", ["prompt", "command"])
@pytest.mark.parametrize(
    "text",
    [
        "Hello {{ name }}, {{ user.name | upper }} {{ loop.index }} {{ items|length }} {{ time }}",
        "{{ url_for('page', id=item.id) }} {{ price(item.cost) }} {{ rows[index] }} {{ items }}",
        "{% for step in plan %}{{ step.name }} {{ render(result) }} {{ results }}{% endfor %}",
        "{{#each items}}{{this}} {{@index}}{{/each}} {{> header}} {{{body}}} {{else}}",
        "{{ .Values.image }} {{- range .Items }} {{ .Result }} {{ .Input.Name }} {{ end -}}",
        '{"a": {"input": {"bug": 1}}} {{"result": "ok"}} style={{ color: "red" }} {{}}',
        "${{ inputs.bug }} ${{ steps.a.outputs.x }} ${{ github.sha }} ${{ steps.z.result }}",
        "${{ input.bug }} ${{ steps.a.result }} ${{ size(result) }}",
        "${{ needs.a.result }} {{inputs.parameters.message}} {{ 1 + 2 }} {{ 'input.bug' }}",
        "<input value={input.value}> {{ step.title }} {{ return }} {{ unclosed",
    ],
)
def test_other_languages_braces_get_no_warning(field, text):
    assert warnings_of({field: text}) == []


def test_a_go_template_in_a_command_gets_no_warning():
    assert warnings_of({"command": "inspect -f '{{ index .Labels \"a\" }} {{ item }}'"}) == []


@pytest.mark.parametrize(
    ("task", "rest", "field"),
    [
        ({"command": "echo {{ input.bug }}"}, {}, "command"),
        ({"command": ["echo", "{{ result }}"]}, {}, "command"),
        ({"command": "echo {{ inputs.bug }}"}, {}, "command"),
        ({"before_run": "echo {{ steps.a.result }}"}, {}, "before_run"),
        ({"verify": {"command": "grep {{ input.other }}"}}, {}, "verify"),
        ({"goto_target_task_id": "a", "goto_prompt": "{{ size(result) }}"}, {}, "goto_prompt"),
        ({}, {"groups": [{"id": "g", "children": "b", "prompt": "{{ inputs.bug }}"}]}, "prompt"),
        ({}, {"containers": [{"id": "c", "env": {"BUG": "{{ input.bug }}"}}]}, "env"),
        ({}, {"agents": [{"id": "w", "command": "x", "prompt": "{{ input.bug }}"}]}, "prompt"),
    ],
)
def test_braces_in_other_fields(task, rest, field):
    [warning] = warnings_of(task, **rest)
    assert f"in {field} stays as typed" in warning


def test_braces_in_a_prompt_file_are_reported_at_its_line(tmp_path):
    (tmp_path / "p.md").write_text("{{ size(result) }}")
    (tmp_path / "w.yaml").write_text("id: a\ncommand: cat\nprompt_file: p.md")
    [warning] = load_files([tmp_path / "w.yaml"]).warnings
    assert (warning.file, warning.line) == (str(tmp_path / "w.yaml"), 3)


@pytest.mark.parametrize(
    "task",
    [
        {"prompt": "{{ input.bgu }}"},
        {"prompt": "{{ input['bgu'] }}"},
        {"condition": "input.bug > 1 && input.bgu.size() > 1"},
        {
            "command": None,
            "depends_on": None,
            "foreach_from": "input.bgu",
            "foreach_template_task_id": "a",
        },
    ],
)
def test_an_input_that_is_not_declared(task):
    [warning] = warnings_of(task)
    assert "the input 'bgu'" in warning
    assert "Did you mean 'bug'?" in warning


HOOK = {"id": "h", "target": "a", "event": "Paid"}


@pytest.mark.parametrize(
    ("task", "options", "warned"),
    [
        ({}, {}, True),
        ({}, {"input": None}, False),
        ({}, {"given": {"depth": 1}}, False),
        ({}, {"sensitive": "depth"}, False),
        ({"condition": "has(input.depth)"}, {}, False),
        ({"condition": "'depth' in input && input.size() > 1"}, {}, False),
        (
            {},
            {"schedules": [{"id": "s", "target": "a", "every": "P1D", "input": {"depth": 1}}]},
            False,
        ),
        ({}, {"webhooks": [HOOK]}, False),
        ({}, {"webhooks": [HOOK | {"input_key": "depth"}]}, False),
        ({}, {"webhooks": [HOOK | {"input_key": "order"}]}, True),
        ({"prompt": "{{ input.bgu }}"}, {"webhooks": [HOOK]}, True),
    ],
)
def test_an_input_that_something_else_may_supply(task, options, warned):
    assert bool(warnings_of({"prompt": "{{ input.depth }}"} | task, **options)) == warned


@pytest.mark.parametrize(
    ("event", "hint"),
    [
        ("run_faild", "'run_failed'"),
        ("task_running", "'task_started'"),
        ("tsk_*", "orchestrate events"),
        ("run_failed", None),
        ("*_budget_*", None),
        ("*", None),
    ],
)
def test_event_types(event, hint):
    hook = {"id": "h", "url": "https://example.com", "secret": "KEY", "events": [event]}
    warnings = warnings_of({}, webhooks=[hook])
    assert [event in text and hint in text for text in warnings] == ([True] if hint else [])


def test_every_event_that_the_engine_notes_is_a_known_type():
    source = "".join(path.read_text() for path in REPOSITORY.glob("orchestrate/engine/**/*.py"))
    noted = set(re.findall(r'(?:change|\))\.note\(\s*"(\w+)"', source))
    assert "progress" in noted
    assert noted <= {name.partition("_")[2] for name in EVENT_TYPES}, "add it to model/states.py"


@pytest.mark.parametrize(
    ("task", "agent", "words"),
    [
        ({"command": None, "prompt": "hi", "agent": "w"}, {}, "'b' would fail"),
        ({"command": None, "prompt": "hi"}, {"model": "m"}, "'b' would fail"),
        ({"verify": {"agent": "w"}}, {"capabilities": "verify"}, "'b' would fail"),
        ({"command": None, "prompt": "hi", "plan": {}}, {"capabilities": "plan"}, "'b' would fail"),
        ({}, {}, "a prompt would fail"),
        ({"agent": "w"}, {"max_concurrent_tasks": 1}, None),
        ({"command": None, "prompt": "hi"}, {"command": "cat"}, None),
        ({"command": None, "prompt": "hi"}, {"harness": "codex"}, None),
    ],
)
def test_an_agent_with_nothing_to_run(task, agent, words):
    warnings = warnings_of(task, agents=[{"id": "w"} | agent])
    assert [words in text for text in warnings] == ([True] if words else [])


def test_what_a_run_will_not_arm():
    loaded = load(
        "tasks: [{id: a, command: x, schedule: P1D}]\n"
        "schedules: [{id: s, target: a, every: P1D}]\n"
        "webhooks: [{id: h, target: a, event: Paid}]"
    )
    assert not loaded.warnings
    assert [warning.line for warning in loaded.unarmed] == [1, 2, 3]


def test_the_examples_and_the_manual_get_no_warning(tmp_path):
    files = [*REPOSITORY.glob("examples/**/*.yaml"), *REPOSITORY.glob("orchestrate/cli/first-w*")]
    pages = "".join(page.read_text() for page in REPOSITORY.glob("docs/*.md"))
    texts = re.findall(
        r"```yaml\n(.*?)```", pages + (REPOSITORY / "README.md").read_text(), re.DOTALL
    )
    for number, text in enumerate(texts):
        if re.search(r"^tasks:", text, re.MULTILINE):
            files.append(tmp_path / f"manual-{number}.yaml")
            files[-1].write_text(text)
    loaded = [load_files([file]) for file in files]
    assert len(loaded) > 10
    assert [warning for each in loaded for warning in each.warnings] == []


YAML = "input:\n  city: Oslo\ntasks:\n  - id: a\n    command: cat\n    prompt: |\n      Hello\n"
JSON = json.dumps({"tasks": [{"id": "a", "command": "curl http://host // x"}]}, indent=2)


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        (f"```yaml\n{YAML}```\n", 1, "Markdown"),
        (f"```json\n{JSON}\n```", 1, "Markdown"),
        (f"Here it is:\n\n~~~\n{YAML}~~~\nEnjoy!", 3, "Markdown"),
        (f"{YAML}```\n", 8, "Markdown"),
        (YAML.replace("  ", NBSP * 2), 2, "no-break space"),
        (YAML.replace("  city", f"{NBSP}{NBSP}city"), 2, "no-break space"),
        (YAML.replace("    command", f"   {NBSP}command"), 5, "no-break space"),
        (YAML.replace("command: ", f"command:{NBSP}"), 5, "no-break space"),
        (YAML.replace("tasks:", f"tasks:{NBSP}"), 3, "no-break space"),
        (YAML.replace("tasks:", f"tasks{NBSP}:"), 3, "no-break space"),
        (YAML.replace("- id", "-\u202fid"), 4, "no-break space"),
        (f"tasks: [{{id: a, command:{NBSP}x}}]", 1, "no-break space"),
        (JSON.replace('  "tasks"', f'{NBSP}"tasks"'), 2, "no-break space"),
        (JSON.replace('"tasks": ', f'"tasks":{NBSP}'), 2, "no-break space"),
        (f"// A workflow\n{JSON}", 1, "JSON has none"),
        (JSON.replace("[", "[ // the tasks"), 2, "JSON has none"),
        (JSON.replace('"a",', '"a", /* first */'), 4, "JSON has none"),
        (JSON.replace('x"', 'x", // last'), 5, "JSON has none"),
        (f"// A workflow\n{YAML}", 1, "not a comment in YAML"),
        (re.sub("(?m)^ +", "", YAML), 2, "lost its indentation"),
        (re.sub("(?m)^ +", " ", YAML), 5, "lost its indentation"),
        ("tasks:\n- id: a\nname: A\ncommand: x", 4, "lost its indentation"),
        ("tasks:\n- id: a\ncommand: x\n- id: b\ncommand: y", 3, "lost its indentation"),
        ("id: a\ncommand: |\necho hi\n", 3, "lost its indentation"),
        (" ".join(YAML.split()), 1, "lost its line breaks and indentation"),
    ],
)
def test_damage_from_copying_is_named(text, line, cause):
    with pytest.raises(InvalidWorkflow) as refusal:
        load(text)
    assert [at.line for at in refusal.value.problems if cause in at.message] == [line]


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("id: a\nprompt: Go\nschedule:\ntype: immediate\nescalation:\nreason: b\nprompt: c", 4),
        ("id: a\ncommand: x\nretry:  # twice\n\nattempts: 2", 5),
        ("id: a\ncommand: x\nverify:\ncommand: y", 4),
        ("id: a\ncommand: x\nmetadata:\nteam: data", 4),
        ("tasks:\n- id: a\ncommand: x\nagents:\n- id: b\ncommand: y", 3),
        ("tasks:\n- id: a\ncommand: x\ncommand: y\n- id: b", 3),
    ],
)
def test_lost_indentation_is_reported_without_its_symptoms(text, line):
    with pytest.raises(InvalidWorkflow) as refusal:
        load(text)
    [problem] = refusal.value.problems
    assert (problem.line, "lost its indentation" in problem.message) == (line, True)


@pytest.mark.parametrize(
    "text",
    [
        YAML.replace("command: ", f"command: {NBSP}"),
        YAML.replace("city", f"{NBSP}city"),
        '{"input": {"n": 3 // three\n}, "tasks": [{"id": "a", "command": "x"}]}',
    ],
)
def test_damage_that_leaves_a_file_valid_is_a_warning(text):
    [warning] = load(text).warnings
    assert re.search("no-break space|JSON has none", warning.message)


@pytest.mark.parametrize(
    "text",
    [
        f"{YAML}      ```c\n      {NBSP}// a\n      Note{NBSP}: b\n      ```\n",
        f"id: a\ncommand: cat #{NBSP}b\nprompt: Prix{NBSP}total, soit:{NBSP}1\nname: '{NBSP}'\n",
        "tags:\n- id: t\ninput:\ntasks:\n- {id: a, command: jq .a // 1 /*}\n",
        JSON.replace("curl", f"{NBSP}```"),
    ],
)
def test_such_characters_within_a_value_are_no_damage(text):
    assert load(text).warnings == ()
    with pytest.raises(InvalidWorkflow) as refusal:
        load(text.replace("command", "comand"))
    [problem] = refusal.value.problems
    assert "Did you mean 'command'?" in problem.message
