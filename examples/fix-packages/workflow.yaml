# Fixes each package whose tests fail, in parallel, tests the merge, and publishes it as a branch.
# Ruff stands where an agent would, so it needs no model and no account. `make demo` runs it, on a
# git repository that it makes from the folder `project`.
name: fix-packages
repository: ../../build/demo
files: [../../.venv/bin/ruff] # laid over each checkout, and in no commit

tasks:
  - id: find-failing
    command: |
      #!/usr/bin/env python3
      import json, pathlib, subprocess

      def fails(package):
          tests = ["python3", "-m", "unittest", "discover", "-t", ".", "-s", package]
          return subprocess.run(tests).returncode != 0

      packages = sorted(file.parent.name for file in pathlib.Path().glob("*/__init__.py"))
      print(json.dumps([package for package in packages if fails(package)]))
    next_task: each-package

  - id: each-package
    foreach_from: result
    foreach_template_task_id: fix
    foreach_mode: parallel
    next_task: test

  # Each package is fixed in a checkout of its own, and gets a commit of its own.
  - id: fix
    command: ./ruff check --no-cache --select B006,F632,F901 --fix-only --unsafe-fixes "$ORCHESTRATE_ITEM"
    commit: "Fix {{ item }}"

  # This step begins at the merge of the fixes. If it fails, nothing is published.
  - id: test
    command: python3 -m unittest
    retry: {attempts: 1}
    next_task: ship

  - id: ship
    publish: {branch: agent/fix-packages, allow_paths: ["*.py"], max_changed_lines: 50}
