#!/bin/sh
# `make demo`: makes the sample repository afresh, runs the workflow on it, and shows the branch.
# Its arguments go to `orchestrate run`.
set -eu
cd "$(dirname "$0")/../.."
example=examples/fix-packages repository=build/demo branch=agent/fix-packages

command -v git >/dev/null || { echo 'The demo needs git 2.38 or later. Install it.' >&2; exit 1; }
# Your own settings could sign, hook or ignore what is committed here, or name another repository.
unset $(git rev-parse --local-env-vars) GIT_EXTERNAL_DIFF
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
sample() { git -C $repository --no-pager -c core.excludesFile=/dev/null "$@"; }

rm -rf $repository
mkdir -p build
cp -R $example/project $repository
sample init --quiet --template= --initial-branch=main
sample add --all
sample -c user.name=Demo -c user.email=demo@example.com commit --quiet --message='Open the shop'
echo "$repository is a git repository whose tests fail. Running $example/workflow.yaml"
echo

.venv/bin/orchestrate run $example/workflow.yaml "$@"

printf '\n$ git -C %s log --oneline --graph %s\n' $repository $branch
sample log --oneline --graph --decorate $branch
printf '\n$ git -C %s diff main %s\n' $repository $branch
sample diff --unified=1 main $branch
