"""What a failed attempt tells the next one, and the person who reads the run."""

from dataclasses import dataclass

from orchestrate.model import limits
from orchestrate.model.definitions import Escalation, Task
from orchestrate.model.records import FailureClass
from orchestrate.rules.attempts.retry import timeout_of
from orchestrate.wire.protocol import Outcome

_LONGEST = 8000  # characters: an escalation is stored in its step's row


@dataclass(frozen=True)
class AttemptFailure:
    failure: FailureClass
    escalation: Escalation
    final: bool = False  # another attempt would end the same way
    hung: bool = False
    next_model: bool = False


def failure_of(task: Task, outcome: Outcome) -> AttemptFailure | None:
    """None if the attempt succeeded."""
    ending, code, said = outcome["ending"], outcome["exit_code"], outcome["failure"]
    if (overrun := outcome.get("overrun")) and said is None:
        log = outcome["detail"].strip()
        return crash(overrun, log and f"The end of its log:\n{log}")
    if ending == "exited" and code == 0 and said is None:
        return None
    failure = FailureClass.CRASHED if ending in ("timeout", "lost") else FailureClass.FAILED
    if said is not None:
        escalation = Escalation(reason=said["reason"], prompt=said["prompt"])
        next_model = said.get("next_model", False)
        return AttemptFailure(failure, _clipped(escalation), said["final"], next_model=next_model)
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
    log = outcome["detail"].strip()
    made = Escalation(reason=reason, prompt=f"The end of its log:\n{log}" if log else "")
    if (declared := task.escalation) and (declared.reason or declared.prompt):
        made = Escalation(reason=declared.reason or reason, prompt=declared.prompt)
    return AttemptFailure(failure, _clipped(made), hung=ending == "timeout")


def crash(
    reason: str, prompt: str = "", *, final: bool = False, hung: bool = False
) -> AttemptFailure:
    escalation = _clipped(Escalation(reason=reason, prompt=prompt))
    return AttemptFailure(FailureClass.CRASHED, escalation, final, hung)


def permanent_failure(reason: str, prompt: str = "") -> AttemptFailure:
    """A fault in the workflow or its data, which no further attempt could get past."""
    escalation = _clipped(Escalation(reason=reason, prompt=prompt))
    return AttemptFailure(FailureClass.FAILED, escalation, final=True)


def rejection(reason: str, feedback: str = "", *, final: bool = False) -> AttemptFailure:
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
    return Escalation(reason=escalation.reason[:_LONGEST], prompt=escalation.prompt[:_LONGEST])
