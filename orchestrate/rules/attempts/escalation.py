"""Why an attempt failed. The escalation goes to the next attempt, and to whoever reads the run."""

from dataclasses import dataclass

from orchestrate.model import limits
from orchestrate.model.definitions import Escalation, Task
from orchestrate.model.records import FailureClass
from orchestrate.rules.attempts.retry import timeout_of
from orchestrate.wire.protocol import RECENT_CHARACTERS, Outcome

_MAX_LEN = 8000  # characters: an escalation is stored in its step's row


@dataclass(frozen=True)
class AttemptFailure:
    """A failed attempt: its class of failure, its explanation, and what it means for a retry."""

    failure: FailureClass
    escalation: Escalation
    final: bool = False  # another attempt would end the same way
    hung: bool = False  # it ran out of time
    next_model: bool = False  # the next attempt should use the next fallback model
    output: str = ""  # the end of standard output, if the task declares its own escalation


def failure_of(task: Task, outcome: Outcome) -> AttemptFailure | None:
    """Return the failure that a runner's outcome describes, or None if the attempt succeeded."""
    ending, code, report = outcome["ending"], outcome["exit_code"], outcome["failure"]
    output = _quoted("output", outcome.get("output_end") or "")
    evidence = "\n\n".join(filter(None, (output, _quoted("log", outcome["detail"]))))
    if (overrun := outcome.get("overrun")) and report is None:
        return crash(overrun, evidence)
    if ending == "exited" and code == 0 and report is None:
        return None
    failure = FailureClass.CRASHED if ending in ("timeout", "lost") else FailureClass.FAILED
    if report is not None:
        escalation = Escalation(reason=report["reason"], prompt=report["prompt"])
        next_model = report.get("next_model", False)
        return AttemptFailure(failure, _clipped(escalation), report["final"], next_model=next_model)
    if ending == "oversized":
        return permanent_failure(
            f"The output is over the {limits.RESULT_BYTES // limits.MIB} MiB limit of a result.",
            "Print less on standard output.",
        )
    if ending == "lost":
        return crash(f"The container was lost: {outcome['detail']}")
    reason = {
        "exited": f"The command exited with code {code}.",
        "before_run": f"before_run exited with code {code}.",
        "timeout": f"The attempt was stopped at its timeout of {timeout_of(task):g} s.",
    }[ending]
    hung = ending == "timeout"
    if (declared := task.escalation) and (declared.reason or declared.prompt):
        escalation = Escalation(reason=declared.reason or reason, prompt=declared.prompt)
        return AttemptFailure(failure, _clipped(escalation), hung=hung, output=output)
    return AttemptFailure(failure, _clipped(Escalation(reason=reason, prompt=evidence)), hung=hung)


def feedback_of(outcome: Outcome) -> str:
    """Return what a verifying command printed last, with its standard output however noisy."""
    log, output = outcome["detail"], (outcome.get("output_end") or "").strip()
    if len(log) < RECENT_CHARACTERS or output in log:
        return log
    return f"{_quoted('output', output)}\n\n{_quoted('log', log)}"


def _quoted(name: str, text: str) -> str:
    end = text.strip()[-RECENT_CHARACTERS:]
    return end and f"The end of its {name}:\n{end}"


def crash(
    reason: str, prompt: str = "", *, final: bool = False, hung: bool = False
) -> AttemptFailure:
    """Return the failure of an attempt that was cut off, such as by a lost container."""
    escalation = _clipped(Escalation(reason=reason, prompt=prompt))
    return AttemptFailure(FailureClass.CRASHED, escalation, final, hung)


def permanent_failure(reason: str, prompt: str = "") -> AttemptFailure:
    """Return a failure that no retry can get past, such as a fault in the workflow or its data."""
    escalation = _clipped(Escalation(reason=reason, prompt=prompt))
    return AttemptFailure(FailureClass.FAILED, escalation, final=True)


def rejection(reason: str, feedback: str = "", *, final: bool = False) -> AttemptFailure:
    """Return the failure of an attempt whose result or plan was rejected."""
    escalation = _clipped(Escalation(reason=reason, prompt=feedback))
    return AttemptFailure(FailureClass.REJECTED, escalation, final, next_model=True)


def deadline_failure() -> AttemptFailure:
    return crash("The step's deadline has passed.", "Move `deadline`, or remove it.", final=True)


def too_many_steps() -> AttemptFailure:
    return permanent_failure(
        f"The run would have more than {limits.STEPS:,} steps, which is the limit.",
        "Give each step more of the work, or split the work over several runs.",
    )


def _clipped(escalation: Escalation) -> Escalation:
    return Escalation(reason=escalation.reason[:_MAX_LEN], prompt=escalation.prompt[:_MAX_LEN])
