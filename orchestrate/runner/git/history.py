"""A runner's own bare repository: loads the commits that it is given, and stores new ones."""

from __future__ import annotations

import gzip
import hashlib
import json
import shutil
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import IO

from orchestrate.runner.files.artifacts import digest_of
from orchestrate.runner.files.input_cache import Copies
from orchestrate.runner.git import bundles, patches
from orchestrate.runner.git.program import Git, GitRefusal
from orchestrate.runner.link.delivery import Delivery
from orchestrate.wire.checkouts import LISTED_FILES, PACK_BYTES, FilePatch, Patches, WorkRecord
from orchestrate.wire.masking import Masker

TOO_LARGE = (
    f"The step's changes are over the limit of {PACK_BYTES >> 30} GiB. Add what it builds or "
    "downloads to .gitignore, or give the task `commit: false`."
)


class History:
    """The work records that one attempt knows, and a bare repository with their objects.

    Packs are linked from the machine's cache, so a chain of steps downloads each only once.
    """

    def __init__(self, git: Git, delivery: Delivery, copies: Copies, masker: Masker) -> None:
        self.git = git
        self.delivery = delivery
        self.records: dict[str, WorkRecord] = {}
        self._copies = copies
        self._masker = masker

    @property
    def base(self) -> WorkRecord:
        return next(record for record in self.records.values() if not record["parents"])

    def commit(self, name: str) -> str:
        return self.records[name]["commit"]

    def load(self, names: Iterable[str]) -> None:
        """Add these records and all that they build on, with their objects."""
        folder, pending, new = self.git.folder / "records", list(names), []
        folder.mkdir(exist_ok=True)
        while pending:
            if (name := pending.pop()) not in self.records:
                self._cached(folder / name, lambda path: self._download(path.name, path))
                new.append(record := json.loads((folder / name).read_bytes()))
                self.records[name] = record
                pending += record["parents"]
        for record in sorted(new, key=lambda record: record["depth"]):
            self._load_pack(record)
        self._copies.cache.trim([])  # what this attempt has linked is in use, and stays

    def ancestors(self, names: Iterable[str]) -> set[str]:
        """Return these records, and all that they build on."""
        found, pending = set(), list(names)
        while pending:
            if (name := pending.pop()) not in found:
                found.add(name)
                pending += self.records[name]["parents"]
        return found

    def branching_point(self, names: Sequence[str]) -> str:
        """Return the latest record that all of these build on."""
        shared = set.intersection(*(self.ancestors([name]) for name in names))
        return max(shared, key=lambda name: (self.records[name]["depth"], name))

    def store(
        self, commit: str, parents: Sequence[str], since: str, task: str, also: Sequence[str] = ()
    ) -> str:
        """Upload a commit's new objects, its patches and its record, and return the record's name.

        `also` are commits to keep that are no ancestors of it.
        """
        with tempfile.TemporaryFile() as pack:
            revisions = [commit, *also, *(f"^{self.commit(name)}" for name in parents)]
            if not bundles.write_pack(self.git, revisions, pack, PACK_BYTES):
                raise GitRefusal(TOO_LARGE)
            pack_name = self.upload(pack)
        changes = self._patches(commit, self.commit(parents[0]), self.commit(since))
        packed = gzip.compress(json.dumps(changes).encode(), compresslevel=3, mtime=0)
        return self._add_record(
            {
                "commit": commit,
                "pack": pack_name,
                "others": list(also),
                "parents": list(parents),
                "depth": 1 + max(self.records[name]["depth"] for name in parents),
                "task": task,
                "since": since,
                "files": list(changes["own"])[:LISTED_FILES],
                "patches": self.delivery.upload(packed),
                "refs": {},
            }
        )

    def store_base(self, bundle: str, refs: dict[str, str]) -> str:
        """Upload the record of a run's base, whose objects are in the blob `bundle`."""
        return self._add_record(
            {
                "commit": refs["HEAD"],
                "pack": bundle,
                "others": [],
                "parents": [],
                "depth": 0,
                "task": "",
                "since": None,
                "files": [],
                "patches": None,
                "refs": refs,
            }
        )

    def upload(self, file: IO[bytes]) -> str:
        """Upload a file that has just been written, and return its blob."""
        size = file.tell()
        file.seek(0)
        digest = digest_of(file, self.git.check)
        self.delivery.upload_file(file, size, digest)
        return digest

    def _add_record(self, record: WorkRecord) -> str:
        name = self.delivery.upload(json.dumps(record).encode())
        self.records[name] = record
        return name

    def _patches(self, commit: str, parent: str, since: str) -> Patches:
        git, masker, base = self.git, self._masker, self.base["commit"]
        own = patches.patches_between(git, since, commit, masker)
        paths = list(own) if since == parent else patches.changed_paths(git, parent, commit)
        from_base: dict[str, FilePatch] = own
        if paths and since != base:
            from_base = patches.patches_between(git, base, commit, masker, set(paths))
        return {
            "own": {patches.shown(path, masker): patch for path, patch in own.items()},
            "total": {patches.shown(path, masker): from_base.get(path) for path in paths},
        }

    def _load_pack(self, record: WorkRecord) -> None:
        blob = record["pack"]
        pack = self.git.folder / "objects" / "pack" / f"pack-{blob}.pack"
        index = pack.with_suffix(".idx")
        if pack.exists():
            return
        # Git takes a pack as present once it has an index, so the new index waits aside.
        new_index = self.git.folder / f"{blob}.idx"

        def take(path: Path) -> None:
            with self.delivery.open(blob) as file:
                if not record["parents"]:
                    bundles.read_refs(file)
                taken = bundles.take_pack(self.git, file, is_base=not record["parents"])
            taken.with_suffix(".idx").rename(new_index)
            taken.rename(path)

        def make_index(path: Path) -> None:
            if not new_index.exists():  # the cache has kept the pack, and dropped its index
                self.git.run("index-pack", "-o", str(new_index), str(pack))
            new_index.rename(path)

        bundles.mark_shallow(self.git, record["refs"])
        self._cached(pack, take)
        self._cached(index, make_index)

    def _download(self, blob: str, path: Path) -> None:
        with self.delivery.open(blob) as source, path.open("xb") as file:
            shutil.copyfileobj(source, file)

    def _cached(self, path: Path, make: Callable[[Path], None]) -> None:
        """Link a file from the cache, or else make it and keep it there."""
        name = hashlib.sha256(f"{self._copies.owner} {path.name}".encode()).hexdigest()
        self._copies.place(
            name, path, download=lambda: make(path), is_intact=lambda _: True, check=self.git.check
        )
