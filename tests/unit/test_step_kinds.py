"""Every kind of step is handled wherever kinds are told apart."""

import ast
import json
import re
from pathlib import Path
from typing import get_args

import pytest

from orchestrate.engine.flow.groups import COLLECTORS
from orchestrate.model.step_kinds import TRAITS, StepKind

ROOT = Path(__file__).parents[2]
KINDS = get_args(StepKind)
# The modules that hold a kind's own logic, and the kinds that each may name.
OWN_LOGIC = {
    "engine/flow/groups.py": {"plan"},
    "engine/steps/after_change.py": {"plan"},
    "engine/steps/planning.py": {"plan"},
    "engine/steps/reopen.py": {"plan"},
}


def kinds_compared_in(source):
    """Return the kinds of step that `source` compares some `.kind` with."""
    kinds = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare):
            operands = [node.left, *node.comparators]
        elif isinstance(node, ast.Match):
            operands = [node.subject, *(case.pattern for case in node.cases)]
        else:
            continue
        if any(map(is_step_kind, operands)):
            parts = (part for operand in operands for part in ast.walk(operand))
            kinds |= {part.value for part in parts if isinstance(part, ast.Constant)}
    return kinds & set(KINDS)


def is_step_kind(node):
    # A wait for a person has a `kind` too, and one of those is also called "plan".
    is_kind = isinstance(node, ast.Attribute) and node.attr == "kind"
    return is_kind and not re.search("hold|wait", ast.unparse(node.value))


def test_every_kind_has_a_row():
    assert set(TRAITS) == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_the_chain_sends_a_kind_to_the_machine_that_its_traits_need(kind):
    chain = json.loads((ROOT / "statemachines/chain.asl.json").read_text())
    choices = chain["States"][chain["StartAt"]]["Choices"]
    [target] = [choice["Next"] for choice in choices if choice.get("StringEquals") == kind]
    machine = chain["States"][target]["Parameters"].get("StateMachineArn")
    assert (machine == "${TaskMachine}") == TRAITS[kind].has_attempts
    assert (machine == "${GroupMachine}") == TRAITS[kind].has_children


def test_every_kind_with_children_collects_their_results():
    assert set(COLLECTORS) == {kind for kind in KINDS if TRAITS[kind].has_children}


def test_only_a_kinds_own_logic_names_it():
    package = ROOT / "orchestrate"
    compared = {
        path.relative_to(package).as_posix(): kinds
        for path in package.rglob("*.py")
        if (kinds := kinds_compared_in(path.read_text()))
    }
    assert compared == OWN_LOGIC, "Ask `step.traits`: see orchestrate/model/step_kinds.py."


@pytest.mark.parametrize(
    ("source", "kinds"),
    [
        ("step.kind == 'task'", {"task"}),
        ("steps[0].kind not in ('group', 'plan')", {"group", "plan"}),
        ("match step.kind:\n case 'foreach' | 'plan': pass", {"foreach", "plan"}),
        ("step.hold.kind == 'plan'", set()),
        ("cause.kind == 'ended'", set()),
    ],
)
def test_a_comparison_with_a_kind_is_found(source, kinds):
    assert kinds_compared_in(source) == kinds
