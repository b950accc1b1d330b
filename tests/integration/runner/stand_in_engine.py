"""Takes the place of the `docker` command, with bubblewrap and nsenter.

It shows that our two halves fit together, and nothing about what a real engine accepts.
"""

import csv
import json
import os
import signal
import sys
from pathlib import Path

state, bwrap, verb, *words = sys.argv[1:]
state = Path(state)
with (state / "calls").open("a") as calls:
    print(json.dumps([verb, *words]), file=calls)
plain = [word for word in words if not word.startswith("--") or word == "--"]


def given(option):
    return [word.partition("=")[2] for word in words if word.startswith(f"--{option}=")]


def first_process(name):
    return json.loads((state / name).read_text())["child-pid"]


if verb == "info":
    print(os.environ.get("ENGINE_INFO", "{}"))
elif verb == "ps":
    print(os.environ.get("LEFT_BEHIND", ""))
elif verb in ("image", "pull"):
    if words[-1] == "missing:1":
        sys.exit("manifest unknown")
    print('["FROM_IMAGE=yes", "PATH=/usr/bin:/bin"]')
elif verb == "kill":
    os.kill(first_process(words[0]), signal.SIGKILL)
elif verb == "run":
    info = os.open(state / given("name")[0], os.O_WRONLY | os.O_CREAT)
    os.set_inheritable(info, True)
    options = ["--unshare-pid", "--unshare-net", "--as-pid-1", "--info-fd", str(info)]
    options += ["--proc", "/proc", "--dev", "/dev", "--tmpfs", given("tmpfs")[0].split(":")[0]]
    for path in ("/usr", "/bin", "/lib", "/lib64", "/etc/alternatives", "/etc/hosts"):
        options += ["--ro-bind-try", path, path]
    for _, source, target, *read_only in csv.reader(given("mount")):
        options += ["--ro-bind" if read_only else "--bind", source[7:], target[7:]]
    os.execve(bwrap, ["bwrap", *options, "python3", *plain[1:]], {"PATH": "/usr/bin:/bin"})
elif verb == "exec":
    enter = ["nsenter", "--mount", "--pid", "--net", f"--target={first_process(plain[0])}"]
    os.execvp("nsenter", [*enter, "--wdns=/work", *plain[1:]])
