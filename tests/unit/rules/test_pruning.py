import pytest

from orchestrate.rules.text.pruning import pruned

INPUT = {"mode": "a", "items": [1, 2], "deep": {"x": 1, "size": 2}}


@pytest.mark.parametrize(
    ("source", "kept"),
    [
        ("input.mode == 'a'", {"mode": "a"}),
        ("""input['mode'] + input["deep"].x""", {"mode": "a", "deep": {"x": 1}}),
        ("input.items[0] + input.deep.size", {"items": [1, 2], "deep": {"size": 2}}),
        ("input.deep.size()", {"deep": INPUT["deep"]}),
        ("input.deep[item]", {"deep": INPUT["deep"]}),
        ("input.deep.x + size(input.deep)", {"deep": INPUT["deep"]}),
        ("has(input.missing)", {}),
        ("'mode' in input", INPUT),
        ("input .mode", INPUT),
        ("input['mo' + 'de']", INPUT),
        ("input.filter (key, true)", INPUT),
    ],
)
def test_all_that_an_expression_can_reach_is_kept(source, kept):
    assert pruned({"input": INPUT}, source) == {"input": kept}
