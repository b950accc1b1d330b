"""Collects what is wrong with a workflow, so that all of it is told at once."""

from collections.abc import Collection, Sequence

from orchestrate.errors import InvalidWorkflow, Problem
from orchestrate.formats.parsing.nodes import Node, described, is_broken
from orchestrate.rules.text.nearest import suggestion

# A nearest match costs a comparison per candidate. Searches among many ids have an allowance of
# their own, so that they cannot use up the one for field names.
_COMPARISONS = 50_000
_FEW_CANDIDATES = 100
_LONGEST_WORD = 200


class Unreadable(Exception):
    """Nothing more can be learned from this file or document."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Report:
    def __init__(self, files: Sequence[str] = ()) -> None:
        # Set once definitions may have been lost, after which an unknown id proves nothing.
        self.partial = False
        self._order = {file: position for position, file in enumerate(files)}
        # Ordered sets: an alias repeats its anchor's faults word for word.
        self._problems: dict[Problem, None] = {}
        self._warnings: dict[Problem, None] = {}
        self._hints: dict[tuple[str, ...], str] = {}
        self._compared = {"few": 0, "many": 0}

    @property
    def problems(self) -> tuple[Problem, ...]:
        return self._ordered(self._problems)

    @property
    def warnings(self) -> tuple[Problem, ...]:
        return self._ordered(self._warnings)

    def problem(self, place: Node | None, message: str) -> None:
        self._problems[problem_at(place, message)] = None

    def warning(self, place: Node | None, message: str) -> None:
        self._warnings[problem_at(place, message)] = None

    def bad_value(self, node: Node, subject: str, remedy: str) -> None:
        if not is_broken(node):
            self.problem(node, f"{subject} cannot be {described(node)}: {remedy}.")

    def unreadable(self, file: str | None, error: Unreadable) -> None:
        self.partial = True
        # What the parser made of the line before it gave up is the same fault over again.
        for problem in [p for p in self._problems if (p.file, p.line) == (file, error.line)]:
            del self._problems[problem]
        self._problems[Problem(str(error), file, error.line)] = None

    def raise_problems(self) -> None:
        if problems := self.problems:
            raise InvalidWorkflow(problems)

    def suggest(self, word: str, candidates: Collection[str]) -> str:
        """Nothing, or a sentence that names the nearest candidate."""
        if len(candidates) > _FEW_CANDIDATES:
            return self._search(word, candidates, "many")
        # A generated file repeats one misspelt field thousands of times.
        question = (word, *candidates)
        if hint := self._hints.get(question) or self._search(word, candidates, "few"):
            self._hints[question] = hint
        return hint

    def _search(self, word: str, candidates: Collection[str], allowance: str) -> str:
        if len(word) > _LONGEST_WORD or self._compared[allowance] > _COMPARISONS:
            return ""
        self._compared[allowance] += len(candidates)
        return suggestion(word, candidates)

    def _ordered(self, problems: Collection[Problem]) -> tuple[Problem, ...]:
        def position(problem: Problem) -> tuple[int, int]:
            return self._order.get(problem.file or "", len(self._order)), problem.line or 0

        return tuple(sorted(problems, key=position))


def problem_at(place: Node | None, message: str) -> Problem:
    if place is None:
        return Problem(message)
    if isinstance(place.at, int):
        return Problem(message, place.file, place.at)
    return Problem(f"{place.at}: {message}" if place.at else message, place.file)
