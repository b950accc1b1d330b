"""Keep a person's answer for the attempt that asks again, after the one that asked has died.

The same words are not always the same question: "Are you sure?" depends on what came before. So a
question's topic covers its text, and the questions and answers since the launch or the last
checkpoint, which is where a later attempt takes up the work.
"""

import hashlib

from orchestrate.model.records import Dialogue, Step, UnreadAnswer, Value

_MOST_UNREAD = 20  # each takes up to 1 KiB of its step's row


def topic_of(step: Step, question: str) -> str:
    """Return the topic of a question that the step asks now."""
    earlier = step.dialogue or Dialogue()
    return _digest(earlier.history if earlier.origin == _origin(step) else "", question)


def left_unread(step: Step, topic: str) -> UnreadAnswer | None:
    """Return the answer on this topic that an earlier launch of the step never fetched."""
    unread = step.dialogue.unread if step.dialogue else ()
    return next((at for at in unread if at.topic == topic and at.epoch < step.epoch), None)


def answered(step: Step, answer: UnreadAnswer, *, read: bool = False) -> Dialogue:
    """Return the step's dialogue with one more answer, which is kept unless it is `read`."""
    others = [at for at in (step.dialogue or Dialogue()).unread if at.topic != answer.topic]
    return Dialogue(
        origin=_origin(step),
        history=_digest(answer.topic, _content(answer.text)),
        unread=tuple(others if read else [*others, answer])[-_MOST_UNREAD:],
    )


def fetched(step: Step, call: str) -> Dialogue | None:
    """Return the step's dialogue without the answer to `call`, which the agent has fetched."""
    if step.dialogue is None:
        return None
    unread = (at for at in step.dialogue.unread if (at.epoch, at.call) != (step.epoch, call))
    return step.dialogue.model_copy(update={"unread": tuple(unread)})


def _origin(step: Step) -> str:
    return _digest(str(step.epoch), _content(step.checkpoint))


def _content(value: Value | None) -> str:
    return (value.blob or value.text or "") if value else ""


def _digest(prefix: str, text: str) -> str:
    return hashlib.sha256(f"{prefix}/{text}".encode(errors="replace")).hexdigest()[:32]
