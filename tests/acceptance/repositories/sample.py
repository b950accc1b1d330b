"""A small git repository, as a user would have it."""

import os
import subprocess

ENV = {
    "PATH": os.environ["PATH"],
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
    **{f"GIT_{role}_NAME": "Sample" for role in ("AUTHOR", "COMMITTER")},
    **{f"GIT_{role}_EMAIL": "sample@example.test" for role in ("AUTHOR", "COMMITTER")},
}
NOTES = "one\ntwo\nthree\nfour\nfive\nsix\nseven\n"


class Sample:
    def __init__(self, folder):
        self.folder = folder

    @classmethod
    def create(cls, folder):
        folder.mkdir(parents=True, exist_ok=True)
        sample = cls(folder)
        sample.git("init", "-q", "-b", "main")
        sample.commit("Add the notes", {"notes.txt": NOTES, ".gitignore": "build/\n"})
        sample.git("tag", "-a", "v1", "-m", "First")
        sample.commit("Add calc", {"src/calc.py": "def add(a, b):\n    return a - b\n"})
        return sample

    def __str__(self):
        return str(self.folder)

    def git(self, *words):
        command = ["git", "-c", "protocol.file.allow=always", *map(str, words)]
        done = subprocess.run(command, cwd=self.folder, env=ENV, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.removesuffix("\n")

    def commit(self, message, files):
        for name, text in files.items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(text.encode())
        self.git("add", "-A")
        self.git("commit", "-qm", message)
        return self.git("rev-parse", "HEAD")

    def clone(self, folder, *options):
        self.git("clone", "-q", *options, f"file://{self.folder}", folder)
        return Sample(folder)

    def refs(self):
        return self.git("for-each-ref", "--format=%(refname)").split()

    def files(self, ref):
        return self.git("ls-tree", "-r", "--name-only", ref).split("\n")
