import pytest

from orchestrate.model.definitions import Agent, Task
from orchestrate.rules.assignment.matching import best_fits, no_agent_message


@pytest.mark.parametrize(
    ("rule", "tags", "fits"),
    [
        ("superset", [], True),
        ("all_tags", ["nlp", "TESTING"], True),
        ("superset", ["NLP", "SECURITY"], False),
        ("single_tag", ["NLP"], True),
        ("single_tag", ["NLP", "TESTING"], False),
        ("any_tag", ["NLP", "SECURITY"], True),
        ("any_tag", [], False),
        ("exact", ["TESTING", "NLP"], True),
        ("exact", ["NLP"], False),
    ],
)
def test_choose_rules(rule, tags, fits):
    agent = Agent(id="a", task_tags=["NLP", "TESTING"], choose_rules=rule)
    assert bool(best_fits(Task(id="t", task_tags=tags), [agent])) == fits


AGENTS = [
    Agent(id="broad", task_tags=["NLP", "TESTING"], skills=["SQL"], model="openai:gpt-4o"),
    Agent(id="narrow", task_tags=["NLP"]),
]


@pytest.mark.parametrize(
    ("fields", "chosen"),
    [
        ({"task_tags": ["NLP"]}, "narrow"),
        ({"skills": ["sql"]}, "broad"),
        ({"requirements": {"model": "gpt-4o", "region": "default"}}, "broad"),
        ({"command": "x", "task_tags": ["NLP"]}, "shell"),
        ({"command": "x", "task_tags": ["SECURITY"], "agent": "narrow"}, "narrow"),
    ],
)
def test_who_is_chosen(fields, chosen):
    assert [agent.id for agent in best_fits(Task(id="t", **fields), AGENTS)] == [chosen]


def test_a_refusal_says_what_each_agent_lacks():
    task = Task(id="t", task_tags=["TESTING"], skills=["rust"], requirements={"gpu": True})
    assert best_fits(task, AGENTS) == []
    assert (
        "'broad' lacks the skills rust and has no GPU; "
        "'narrow' lacks the skills rust and has no GPU and lacks the tags TESTING"
    ) in no_agent_message(task, AGENTS)
