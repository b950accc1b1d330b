"""Turn a command, as a workflow writes it, into the arguments that a runner starts."""

import re

OUTPUT_TO_LOG = ("sh", "-c", 'exec "$@" >&2', "verify")
"""Put before a verifier's arguments, since all that it prints is feedback."""

_INTERPRETER_LINE = re.compile(r"#![ \t]*([\w./]\S*)(.*)")
# The interpreter reads the script from a file, so that standard input stays the prompt.
_RUN_SCRIPT = """\
command -v "$2" >/dev/null || {
  printf 'orchestrate: The script begins with #!, but its interpreter %s is not installed. ' "$2"
  echo 'Correct that line, or use an image that has it.'
  exit 127
} >&2
set -- "${TMPDIR:-/tmp}/orchestrate-script-$$" "$@"
printf %s "$2" >"$1" || exit
orchestrate_script=$1
shift 3
exec "$@" "$orchestrate_script"
"""


def arguments_of(command: str | tuple[str, ...]) -> list[str]:
    """Return a command's arguments. Text runs under `sh`, unless it begins with a `#!` line."""
    if not isinstance(command, str):
        return list(command)
    script = command.lstrip()
    if not (line := _INTERPRETER_LINE.match(script)):
        return ["sh", "-c", command]
    program, rest = line[1], line[2].strip()
    words = rest.split()
    needed = program
    if program.rpartition("/")[2] == "env":
        named = re.match(r"(?:-S\s*)?([\w./][\w./+-]*)(?:\s|$)", rest)
        needed = named[1] if named else program
        if rest.startswith("-S"):
            # env applies its own rules for quotes. Plain words are split here: BusyBox has no -S.
            words = [rest] if re.search(r"""['"\\$#]""", rest) else rest[2:].split()
    return ["sh", "-c", _RUN_SCRIPT, "orchestrate", script, needed, program, *words]
