"""Collects a workflow's problems and warnings, so that all are reported at once."""

from collections.abc import Collection, Sequence

from orchestrate.errors import InvalidWorkflow, Problem
from orchestrate.formats.parsing.nodes import Node, described, is_broken
from orchestrate.rules.text.nearest import suggestion

# A spelling suggestion costs one comparison per candidate, so the total is capped. Searches among
# many ids have their own budget, so that they cannot use up the one for field names.
_MAX_COMPARISONS = 50_000
_FEW_CANDIDATES = 100
_LONGEST_WORD = 200


class Unreadable(Exception):
    """A file or document has an error that stops it from being read any further."""

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line


class Report:
    """The problems and warnings found so far, ordered by `files` and then by line."""

    def __init__(self, files: Sequence[str] = ()) -> None:
        # True once an error may have hidden definitions. Unknown ids are then not reported.
        self.partial = False
        self._order = {file: position for position, file in enumerate(files)}
        # Ordered sets: an alias repeats its anchor's faults word for word.
        self._problems: dict[Problem, None] = {}
        self._warnings: dict[Problem, None] = {}
        self._likely_causes: list[Problem] = []
        self._garbled_files: set[str | None] = set()
        self._hints: dict[tuple[str, ...], str] = {}
        self._compared = {"few": 0, "many": 0}

    @property
    def problems(self) -> tuple[Problem, ...]:
        return self._ordered(self.with_likely_causes(self._problems))

    @property
    def warnings(self) -> tuple[Problem, ...]:
        return self._ordered(self._warnings)

    def problem(self, place: Node | None, message: str) -> None:
        self._problems[problem_at(place, message)] = None

    def warning(self, place: Node | None, message: str) -> None:
        self._warnings[problem_at(place, message)] = None

    def likely_cause(self, place: Node, message: str, *, whole_file: bool = False) -> None:
        """Record a warning that is also listed among the problems, if there are any.

        It then replaces the problems on its line, or with `whole_file` all those of its file.
        """
        if whole_file:
            self._garbled_files.add(place.file)
        self.warning(place, message)
        self._likely_causes.append(problem_at(place, message))

    def with_likely_causes(self, problems: Collection[Problem]) -> list[Problem]:
        """Return the problems, if any, with the likely causes in place of their symptoms."""
        causes = self._likely_causes if problems else []
        explained = {(cause.file, cause.line) for cause in causes}
        return causes + [
            at
            for at in problems
            if (at.file, at.line) not in explained and at.file not in self._garbled_files
        ]

    def bad_value(self, node: Node, subject: str, remedy: str) -> None:
        if not is_broken(node):
            self.problem(node, f"{subject} cannot be {described(node)}: {remedy}.")

    def unreadable(self, file: str | None, error: Unreadable) -> None:
        """Record that reading stopped at `error`, which makes the report partial."""
        self.partial = True
        # Earlier problems on the same line are symptoms of this error, so drop them.
        for problem in [p for p in self._problems if (p.file, p.line) == (file, error.line)]:
            del self._problems[problem]
        self._problems[Problem(str(error), file, error.line)] = None

    def raise_problems(self) -> None:
        if problems := self.problems:
            raise InvalidWorkflow(problems)

    def suggest(self, word: str, candidates: Collection[str]) -> str:
        """Return a sentence that suggests the candidate nearest to `word`, or "" if none is."""
        if len(candidates) > _FEW_CANDIDATES:
            return self._search(word, candidates, "many")
        # Cached, because a generated file may repeat one misspelt field thousands of times.
        cache_key = (word, *candidates)
        if hint := self._hints.get(cache_key) or self._search(word, candidates, "few"):
            self._hints[cache_key] = hint
        return hint

    def _search(self, word: str, candidates: Collection[str], budget: str) -> str:
        if len(word) > _LONGEST_WORD or self._compared[budget] > _MAX_COMPARISONS:
            return ""
        self._compared[budget] += len(candidates)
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
