import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrate.model import jsontext
from orchestrate.rules.text.expressions import Expression, ExpressionError
from orchestrate.rules.text.placeholders import render

VARIABLES = {
    "input": jsontext.loads('{"version": 3.10, "city": "東京"}'),
    "result": {"z": 1, "a": [10, None], "big": 2**70, "text": "{{ turn }}", "size": 4},
    "steps": {"task-200": {"state": "completed", "result": "x"}},
    "turn": 2,
}


def rendered(prompt):
    return "".join(render(prompt, lambda expression: expression.evaluate(VARIABLES)))


@pytest.mark.parametrize(
    ("prompt", "expected"),
    [
        ("{{turn}} and {{ turn + 1 }}", "2 and 3"),
        ("{{ result.z >= 0.8 }}", "true"),
        ("{{ result.a }}", "[10, null]"),
        ("{{ result.a[1] }}", "null"),
        ("{{ result.big }}", str(2**70)),
        ("{{ input.version }} {{ input.version > 3 }}", "3.10 true"),
        ("{{ input.city.size() }} {{ turn + size(input.city) }} {{ result.size + 0 }}", "2 4 4"),
        ("{{ input.city + 'size(' }}", "東京size("),
        ("{{ steps['task-200'].result }}", "x"),
        ("{{ input }}", '{"version": 3.10, "city": "東京"}'),
        ("{{ result.map(key, key) }}", '["a", "big", "size", "text", "z"]'),
        ("{{ result.a.filter(n, n != null).map(n, n + 1) }}", "[11]"),
        ("{{ result.text }}", "{{ turn }}"),
        ("{{ turn == 2 ? '}}' : '' }}", "}}"),
        ("{{ turn > 0 ? {'b': 1, 'a': {'c': 2}} : {} }}", '{"a": {"c": 2}, "b": 1}'),
        ('{"n":{{ turn }}}', '{"n":2}'),
        ("{{{ turn }}}", "{2}"),
        (
            "${{ turn }} {{ turns }} {{ user.input }} {{",
            "${{ turn }} {{ turns }} {{ user.input }} {{",
        ),
    ],
)
def test_placeholders(prompt, expected):
    assert rendered(prompt) == expected


def test_a_whole_result_keeps_the_order_of_its_keys():
    assert rendered("{{ result }}").startswith('{"z": 1, "a":')


@given(st.text().filter(lambda text: "{{" not in text))
def test_text_without_a_placeholder_is_unchanged(text):
    assert rendered(text) == text


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("result.txet", "Did you mean 'text'?"),
        ("result.a[5]", "a list of 2"),
        ("result.missing > 1", "no key 'missing'"),
        ("input.city > 1", "convert with int()"),
        ("steps.later.result", "'later' has not run yet"),
        ("item", "only inside a foreach"),
        ("reslt > 1", "Did you mean 'result'?"),
        ("turn / 0", "division by zero"),
        ("1.0 / 0.0", "not a number"),
        ("size(turn)", "size"),
    ],
)
def test_what_cannot_be_evaluated_is_named(source, says):
    with pytest.raises(ExpressionError) as raised:
        Expression(source).evaluate(VARIABLES)
    assert source in str(raised.value)
    assert says in str(raised.value)


@pytest.mark.parametrize(
    ("source", "says"),
    [
        ("steps.task-200.result", "Write steps['task-200']"),
        ("steps.7up.result == 1", "Write steps['7up']"),
        ("result >", "does not parse at column 9"),
        ("(" * 500 + "1" + ")" * 500, "does not parse"),
        ("1+" * 5000 + "1", "over 4,000 characters"),
    ],
)
def test_what_does_not_parse_is_refused(source, says):
    with pytest.raises(ExpressionError) as raised:
        Expression(source).check({"task", "task-200", "7up"})
    assert says in str(raised.value)


@pytest.mark.parametrize(
    ("source", "steps", "any_step"),
    [
        ("steps.a.result-1 + steps['b-c'].result", {"a", "b-c"}, False),
        ("'steps.a' + input.steps.b", set(), False),
        ("steps[item].result", set(), True),
        ("steps.size()", set(), True),
    ],
)
def test_the_steps_that_an_expression_reads(source, steps, any_step):
    assert (Expression(source).steps, Expression(source).reads_any_step) == (steps, any_step)
