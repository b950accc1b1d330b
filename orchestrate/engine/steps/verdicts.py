"""Turn a verifier's outcome into a verdict, and apply that to the step that it checked."""

import json

from orchestrate.engine.core.run_context import RunContext
from orchestrate.engine.steps.blackboard import write_verdict
from orchestrate.engine.steps.outcomes import accept, end_attempt, wait_for_person
from orchestrate.model.records import Step, Value
from orchestrate.model.states import StepState
from orchestrate.rules.attempts.escalation import feedback_of, rejection
from orchestrate.rules.attempts.human_waits import new_wait
from orchestrate.rules.attempts.verdicts import Verdict, parse_verdict
from orchestrate.store.change import Change
from orchestrate.wire.protocol import Outcome


def verifier_result(run: RunContext, step: Step, outcome: Outcome) -> Value | None:
    """Return the verdict of a verifying command that exited, or None in any other case.

    A non-zero exit code rejects the checked result. It is not a failure of the verifier.
    """
    by_command = step.sub and step.sub.role == "verifier" and step.sub.task.command
    if not by_command or outcome["ending"] != "exited":
        return None
    reported = outcome["failure"]
    feedback = f"{reported['reason']}\n{reported['prompt']}" if reported else feedback_of(outcome)
    passed = outcome["exit_code"] == 0 and not reported
    verdict = {"verdict": "accept" if passed else "retry", "feedback": feedback.strip()}
    return run.values.put(json.dumps(verdict))


def apply_verdict(run: RunContext, change: Change[Step], verifier: Step) -> None:
    """Accept the step's result, reject it, or ask a person, as its ended verifier says."""
    check = run.task(change.record).verify
    assert check
    if verifier.state is StepState.COMPLETED:
        verdict = parse_verdict(
            run.data(verifier.result), None if check.command else check.threshold
        )
    else:
        why = verifier.escalation.reason if verifier.escalation else f"It was {verifier.state}."
        verdict = Verdict("ask", f"The verifier gave no verdict. {why}")
    data = {"verdict": verdict.ruling, "score": verdict.score, "feedback": verdict.feedback}
    change.note("verified", data | {"attempt": change.record.attempts, "verifier": verifier.id})
    write_verdict(run, change, data)
    if verdict.ruling == "accept":
        accept(run, change, change.record.result)
    elif verdict.ruling == "ask":
        wait_for_person(change, new_wait("verdict", verdict.feedback, change.now))
    else:
        final = verdict.ruling != "retry"
        failure = rejection("The verifier rejected the result.", verdict.feedback, final=final)
        end_attempt(run, change.set(replan=verdict.ruling == "replan"), failure, {})
