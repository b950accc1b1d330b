"""What must hold when an attempt in a repository begins, whatever has failed."""

from collections import defaultdict
from dataclasses import dataclass

from tests.chaos.watch import Watch


@dataclass
class Kept:
    """The attempt from whose work the next goes on. After a retry, that may also begin afresh."""

    epoch: int
    retried: bool = False


class WorkWatch(Watch):
    def __init__(self):
        super().__init__()
        self.with_setup = {}  # by run
        self.attempts = defaultdict(dict)  # by run, and then by step and epoch
        self.goes_on_from = {}  # by run, step and epoch: a `Kept`, or None
        self.continued = set()  # of run, step and epoch
        self.completed = {}  # by run, step and epoch: the step as it completed
        self._kept, self._needs, self._met = {}, {}, set()

    def began(self, lease, attempt, *, has_setup):
        step, key = attempt.step, (lease.run, lease.step)
        self.attempts[lease.run][lease.step, lease.epoch] = attempt
        self.goes_on_from[*key, lease.epoch] = self._kept.get(key)
        if step.role in ("clone", "setup") or attempt.merging:
            self._needs[key] = (lease.run, step.role, attempt.start, attempt.merging)
        if self._needs.get(key) in self._met:
            self.broken.append(f"{step.task} ran again, although it had completed")
        wants_setup = step.role not in ("clone", "setup", "merge") and step.task[0] != "p"
        if self.with_setup[lease.run] and wants_setup and not has_setup:
            self.broken.append(f"{step.task} began without what setup left")

    def _faults(self, run, before, step):
        key, is_new = (run, step.id), before and before.state != step.state
        reopened = before and before.state.final and step.state in ("pending", "skipped") and is_new
        if reopened and (before.state == "completed" or step.state == "skipped"):
            self._kept.pop(key, None)
        elif reopened and key in self._kept:
            self._kept[key] = Kept(self._kept[key].epoch, retried=True)
        elif is_new and step.state == "continuing":
            self.continued.add((*key, step.epoch))
            self._kept[key] = Kept(step.epoch)
        elif is_new and _was_rejected(before, step):
            self._kept[key] = Kept(step.epoch)
        elif is_new and step.state == "completed":
            self.completed[*key, step.epoch] = step
            if key in self._needs:
                self._met.add(self._needs[key])
        return super()._faults(run, None if reopened else before, step)


def _was_rejected(before, step):
    under_review = before.state == "verifying" or (before.hold and before.hold.kind != "before")
    ends = step.state in ("awaiting_retry", "failed")
    return under_review and ends and step.failure == "rejected"
