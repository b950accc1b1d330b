"""Made-up commits. Each is the set of the changes that it has, so work can be compared exactly."""

import hashlib
import json


class PretendGit:
    """Writes one run's work records as a runner would, through that runner's `upload`."""

    def __init__(self):
        self.changes = {}  # by record
        self.clashing = set()  # the changes that are all to the same line
        self._records = {}

    def commit(self, upload, parents, since=None, change=None):
        """Returns the record. The same parents and change always give the same one."""
        changes = frozenset(filter(None, [change])).union(*map(self.changes.get, parents))
        since = since or (self._branching_point(parents) if parents else None)
        record = {
            "commit": hashlib.sha1(repr((parents, change)).encode()).hexdigest(),
            "pack": "0" * 64,
            "others": [],
            "task": str(change or ""),
            "parents": parents,
            "depth": max((self._records[at]["depth"] + 1 for at in parents), default=0),
            "since": since,
            "files": sorted(changes - self.changes.get(since, changes)),
            "patches": None,
        }
        name = upload(json.dumps(record).encode())
        self._records[name], self.changes[name] = record, changes
        return name

    def changes_of_commit(self, commit):
        return next(self.changes[at] for at, it in self._records.items() if it["commit"] == commit)

    def first_conflict(self, heads):
        """Returns the position of the first head that cannot be merged with those before it."""
        ours = set()
        for position, head in enumerate(heads):
            theirs = self.changes[head] & self.clashing
            if ours - theirs and theirs - ours:
                return position
            ours |= theirs
        return None

    def _branching_point(self, heads):
        shared = set.intersection(*map(self._ancestors, heads))
        return max(shared, key=lambda name: (self._records[name]["depth"], name))

    def _ancestors(self, head):
        found, pending = set(), [head]
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self._records[name]["parents"]
        return found
