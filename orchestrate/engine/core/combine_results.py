"""Combine the results of several steps into one."""

from collections.abc import Sequence

from orchestrate.engine.core.run_context import RunContext
from orchestrate.model import limits
from orchestrate.model.records import Value
from orchestrate.rules.attempts.escalation import AttemptFailure, permanent_failure
from orchestrate.rules.text.results import to_json


def combine_results(
    run: RunContext, results: Sequence[Value], names: Sequence[str] | None = None
) -> Value | AttemptFailure:
    """Return the results as a JSON list, or as a map by `names`, or a failure if too large."""
    if sum(result.size for result in results) > limits.RESULT_BYTES:
        return permanent_failure(
            f"Together the results are over the {limits.RESULT_BYTES // limits.MIB} MiB limit of "
            "a result. Each step still has its own.",
            "Have the steps print less on standard output.",
        )
    texts = map(run.values.read, results)
    if names is None:
        return run.values.put(f"[{', '.join(texts)}]")
    pairs = (f"{to_json(name)}: {text}" for name, text in zip(names, texts, strict=True))
    return run.values.put(f"{{{', '.join(pairs)}}}")
